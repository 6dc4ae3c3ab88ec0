"""`python -m hil.cli`, for where the scripts folder is not on the PATH."""

from hil.cli import main

if __name__ == "__main__":
    main()
