"""`python -m cftwlas.backend` compiles `cftwlas.solve` ahead of its first call."""

from cftwlas.solver.batch import SOLVE_EACH

if __name__ == "__main__":
    SOLVE_EACH.wait()
