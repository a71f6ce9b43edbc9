"""What the protocol `track` adds to the paper's label propagation, and `Tracker`.

For masks, it differs from `crw` in five ways:

- Only locations near an object are labelled, and the rest is background. A ResNet encodes only the
  box around them. The margin is 5 locations, plus the distance that the objects have lately moved
  in a frame.
- 15 neighbours vote, from 16 previous frames and within a radius of 8.
- The vote is multiplied by the output of a linear classifier. That is fitted by ridge regression to
  the first and the latest frames, with equal weight for each object.
- The mask is downsampled by area, and an object that wins no location is given its best one.
- Near a boundary, uncertain labels follow the frame's colours as they are upsampled.

If an object shrinks sharply or reaches the edge of that region, the frame is labelled again as a
whole, and with a wider radius. The whole frame is also searched while an object is in doubt.
Otherwise a part that reappears far from its object stays background. Searching the whole frame at
intervals would find it, but finds as many look-alikes.

These settings were chosen on 34 DAVIS training videos, at their own rate and with every third or
fifth frame alone. The keys `subtract_mean` and `sharpen` are off, because they gave no steady gain
there.

Points are propagated as labels, with the context, top k and radius of `crw`, and are read out
between locations. Each starts as a Gaussian with a sigma of one location, and its position is the
centroid of the cubed label around its peak. A frame whose shorter side is under 0.8 x `--size` is
enlarged to that, by at most two times. `evaluate` refuses `--temperature` for them.

A point's label is the probability that a walker, going back through the frames, ends where the
point was given. The point is visible while enough of that label is left around its peak.
`confidence` is between 0 and 1, but is not a calibrated probability. It falls towards 0.5 as more
of the label lies on look-alikes. Under either protocol, a point does not jump to a look-alike if
the pixels match as well nearer to where it was expected.

For as long as the 15x15 pixels around a point look as they did where it was given, they refine its
position to a fraction of a pixel, and show when it is covered. They are sought where its last
velocity leads, and within 5 pixels of the propagated position. For a hidden point, they are also
sought at the three most similar locations of the frame. This is for rigid surfaces, and slightly
lowers the PCK on joints.
"""
