"""``python -m anynoise``."""

from anynoise.cli import main

if __name__ == "__main__":
    main()
