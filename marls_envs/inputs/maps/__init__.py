"""Grid maps, as text, images and ROS files.

In text and images, x is the column and y is the row from the top, both from 0.

- In a MovingAI `.map`, `.`, `G` and `S` are free, and `@`, `O`, `T` and `W` are blocked.
- An ASCII grid may also have `0` for free, or spaces if it has neither `.` nor `0`; and `#`, `1`, `X`, `*`,
  `+`, `-` or a bar for blocked. Spaces or commas may part its cells.
- In an image, a pixel is free if it is opaque and lighter than grey 205.
- A ROS map is in metres, in its own frame. The keys `image`, `resolution`, `origin`, `negate`, `mode` and the
  two thresholds are read, and only pixels below `free_thresh` are free. A yaw turns the map, with a warning,
  since Nav2's costmap ignores it. If an absolute `image` is missing, the file of that name beside the YAML is
  used, with a warning.

Saved ROS maps mark unknown space with grey 205, which `free_thresh: 0.25` makes free. marls follows the file
and warns. `--avoid-unknown` keeps agents off the grey, and `--enter-unknown` accepts it.
"""
