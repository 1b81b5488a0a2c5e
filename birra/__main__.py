"""`python -m birra`."""

from birra.cli import main

if __name__ == "__main__":
    main()
