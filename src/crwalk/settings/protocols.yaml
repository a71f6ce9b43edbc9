# How each code base propagates labels on DAVIS. docs/protocols.md explains the keys.
# For one of your own, copy a row's keys into a file, and give that file as the protocol.

crw: # Jabri, Owens and Efros (2020). A key that another row leaves out has this value.
  size: null # of the input: null for the frame's own, a short side, or [height, width]
  multiple: null # a number rounds the long side down to it; patch rounds both sides up
  resize: pillow_bilinear # or pillow_bicubic, bilinear_8_bit, bilinear
  subtract_mean: false # whether each frame's mean feature is taken from its cells
  context: 20 # previous frames
  radius: 12 # in cells
  window: disc # or square
  edge: false # whether a cell at exactly the radius is inside
  first_windowed: false # whether frame 0 has a window too
  first_copies: null # at most this many windowed copies of frame 0 fill the queue; null fills it
  topk: 10
  ties: false # whether all that tie with the k-th source vote too
  temperature: null # null for the encoder's own
  classifier: 0 # the power of a linear classifier's opinion, which multiplies the vote
  sharpen: 1 # the power that labels are raised to before they join the queue
  shrink: bilinear # the first mask to the grid: its one-hot maps; or area; or nearest, its ids
  enlarge: bilinear # or nearest; or guided, by the frame's colours
  labels_at: mask # the size that labels are shrunk from and enlarged to; or input
  nearest: centre # the pixel that ids are read at between those two sizes; or corner
  stretch: false # whether each label's map is stretched to 0..1 before the argmax
  points: maps # propagated as labels; or matched, by features and then pixels

dino: # facebookresearch/dino at 7c446df
  size: 480
  multiple: 64
  resize: bilinear_8_bit
  context: 7
  radius: 12
  window: square
  edge: true
  first_windowed: true
  first_copies: 0
  topk: 5
  ties: true
  temperature: 0.1
  shrink: nearest
  labels_at: input
  stretch: true

dinov3: # the tracking notebook of facebookresearch/dinov3 at 6876159
  size: 960
  multiple: patch
  resize: pillow_bicubic
  context: 7
  radius: 12
  edge: true
  first_windowed: true
  first_copies: 0
  topk: 5
  ties: true
  temperature: 0.2
  shrink: nearest
  enlarge: nearest
  stretch: true

cropmae: # alexandre-eymael/CropMAE at 5d0dab2
  size: [480, 880]
  resize: bilinear
  context: 20
  radius: 20
  topk: 7
  temperature: 0.7
  labels_at: input
  nearest: corner

vfs: # xvjiarui/VFS at 8e055cc, for ResNet-18. Its ResNet-50 has a radius of 18.
  context: 20
  radius: 12
  first_windowed: true
  first_copies: 1
  topk: 10
  temperature: 0.07
  shrink: nearest
  stretch: true

track: # what `crwalk track` does; not a published one
  subtract_mean: true
  context: 16
  topk: 25
  classifier: 0.7
  sharpen: 1.3
  shrink: area
  enlarge: guided
  points: matched

all: [crw, dino, dinov3, cropmae, vfs]
