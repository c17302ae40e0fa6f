"""Linear algebra on padded columns and small matrices. It knows no statistics.

columns       sums and updates of whole columns, on which the next two are built
basis         orthonormal bases by Gram-Schmidt, and the decision of rank
gram          weighted cross products, which make the matrices that the next three solve
cholesky      one symmetric system; `cells` has one in each lane, and `elimination` any other
rectangles    copies from the user's arrays, in any type and memory order

A *padded* column has zeros after its last row, up to a multiple of PAD rows, so that no loop needs
a tail. `padded` is that length. A *pitch* is the distance in memory from one column, or from one
row of a small matrix, to the next. A pass that is given a basis with a *team* hands ranges of its
rows to several threads, each of which calls the same kernel again without the team.
"""
