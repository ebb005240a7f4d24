"""AuxIVA (Ono 2011) with the time-varying Gaussian model, which suits speech better than the Laplace one."""

from streambss.batch.method import Method


class AuxIva(Method):
    def step(self) -> float:
        self.demixer.fit_levels()
        return self.demixer.update_space(self.frames)
