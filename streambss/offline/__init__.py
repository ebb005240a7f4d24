"""Methods that see a whole recording at once and need no microphone positions.

`separation.Separation` checks the `settings`, makes a whitened `mixture.Mixture`, and steps a `method.Method`. To add
a method, subclass `Method` in a module of its own, as `auxiva.py` does. docs/internals/architecture.md lists the
tables that must then name it, here and in `cli/methods.py`.

The equations here index bins by f, frames by t, sources by n, microphones or rows by m, and NMF bases by k:

    x_ft                   the whitened mixture, (mics,)
    Q_f, with rows q_fm^H  the demixing matrix, (mics, mics); A_f is its inverse
    s_ftm = q_fm^H x_ft    a demixed signal, with the power p_ftm = |s_ftm|^2
    y_ftm                  the variance that the model gives it

Every method takes s to be complex Gaussian, and so lowers the same cost, the negative log-likelihood

    sum_ftm (p_ftm / y_ftm + log y_ftm) - T sum_f log |det Q_f|^2,

for T frames. They differ in their model of y. Given y, Q is updated by iterative projection (IP) or iterative source
steering (ISS); `kernels/spatial.py` has those equations, and the layout of the arrays in blocks of bins.
"""
