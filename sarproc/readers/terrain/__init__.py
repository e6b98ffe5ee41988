"""What is known of the ground: DEMs and geoids, reference images, shorelines and points. Start with `opening`."""
