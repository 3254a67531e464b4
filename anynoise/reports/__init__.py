"""Reports: is the noise what was asked for?"""
