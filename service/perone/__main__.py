"""`python -m perone`."""

from perone.cli.main import main

if __name__ == "__main__":
    main()
