"""Grid maps, as text, images and ROS files."""
