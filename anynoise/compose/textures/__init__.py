"""The parts of textured images, volumes and scans."""
