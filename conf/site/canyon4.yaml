# Four BSs in Sionna RT's street canyon.
defaults: [sionna, _self_]

path: simple_street_canyon
positions: [[-40, -6, 7], [-14, 7, 6], [13, -6.5, 8], [41, 7, 6]]
rotations_deg: [61, -70, 104, -133]
area: [[-55, 55], [-7, 8]]
users: 3000
samples: 10000 # the scene has few surfaces
normalize: true
