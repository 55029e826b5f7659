# Three BSs around a square in Sionna RT's Munich, with many paths between each pair.
defaults: [sionna, _self_]

path: munich
positions: [[30, 55, 8], [72, 92, 8], [22, 108, 8]]
rotations_deg: [52, 171, -37]
area: [[5, 90], [45, 125]]
users: 4000
normalize: true
