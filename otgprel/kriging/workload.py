"""How often, and how hard, the models are worked on between two calls."""

# The design grows by the first factor before parameters are refitted, short of a surprise, and by
# the second before what is costly is done again from scratch.
REFIT_GROWTH, SEARCH_GROWTH = 1.1, 1.25
LARGE_DESIGN = 250  # calls: on more, a search that takes the cube of their number is cut short
STARTS, STEPS = 24, 20  # of a search that has many false optima
MOST_COLUMNS = 400  # of a field, that get work of their own
