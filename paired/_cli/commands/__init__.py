"""One module for each command.

A module's ``register(commands)`` adds its parser and sets ``run``, a function of the parsed
arguments that returns nothing or an exit status. Heavy imports belong inside ``run``, so that
``paired --help`` stays quick.
"""
