# How each code base propagates labels on DAVIS. docs/protocols.md explains the keys.
# For one of your own, copy a row's keys into a file, and give that file as the protocol.

crw: # Jabri, Owens and Efros (2020). A key that another row leaves out has this value.
  size: null # The input size: null for the frame's own, a shorter side, or [height, width].
  multiple: null # A number rounds the longer side down to a multiple. patch rounds both sides up.
  resize: pillow_bilinear # Or pillow_bicubic, bilinear_8_bit, or bilinear.
  subtract_mean: false # Subtract each frame's mean feature from its features.
  context: 20 # The number of previous frames in the memory bank.
  radius: 12 # The search radius, in feature-map locations.
  margin: null # Label only the locations this near an object, and encode only the box around them.
  window: disc # Or square.
  edge: false # Include locations at exactly the radius.
  first_windowed: false # Limit the search to the radius in frame 0 too.
  first_copies: null # At most this many copies of frame 0 fill the context. null means no limit.
  topk: 10 # The number of nearest neighbours that vote.
  ties: false # Let all neighbours that tie with the k-th vote too.
  temperature: null # null takes the encoder's own.
  classifier: 0 # Multiply the vote by a linear classifier's probabilities, raised to this power.
  sharpen: 1 # Raise labels to this power before they enter the memory bank.
  shrink: bilinear # How the first mask is downsampled: bilinear or area, or nearest for its ids.
  enlarge: bilinear # How labels are upsampled: bilinear, nearest, or guided by the frame's colours.
  labels_at: mask # Labels are resampled from and to the size of the mask, or of the input.
  nearest: centre # Ids are resized between those two sizes by each pixel's centre, or its corner.
  stretch: false # Rescale each label's map to 0..1 before the argmax.
  points: maps # With matched, propagated points are refined by their pixels, and may be hidden.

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
  context: 16 # These three are for masks. Points take those of crw.
  radius: 8
  topk: 15
  margin: 5
  classifier: 0.7
  shrink: area
  enlarge: guided
  points: matched

all: [crw, dino, dinov3, cropmae, vfs]
