# Two BSs in Sionna RT's street canyon. Neither array faces the other.
defaults: [sionna, _self_]

path: simple_street_canyon
positions: [[-24, -6.5, 6], [21, 7.5, 6]]
rotations_deg: [48, -127]
area: [[-45, 45], [-7, 8]]
users: 4000
samples: 10000 # the scene has few surfaces
normalize: true
