"""`python -m specshare_training` is the `specshare` command."""

from specshare_training._cli import main

if __name__ == "__main__":
    main()
