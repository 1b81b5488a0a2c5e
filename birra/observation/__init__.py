"""What any instrument delivers, and the protocol by which it does so. Internal."""
