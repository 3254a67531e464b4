"""Look-alikes of images, volumes and ultrasonic scans."""
