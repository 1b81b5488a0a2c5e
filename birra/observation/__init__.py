"""What any instrument delivers: channels, geometry and blocks of soundings; and what an instrument must offer. Internal."""
