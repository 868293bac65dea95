"""python -m cssense"""

from cssense.cli import main

main()
