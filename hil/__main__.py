"""`python -m hil` is `sradc`, for where the scripts folder is not on the path."""

from hil.cli import main

if __name__ == "__main__":
    main()
