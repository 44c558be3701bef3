"""A topology policy: each satellite aims at whichever is nearest in the plane to its east."""

import numpy as np

import satemu


class NearestPeer:
    def decide(self, problem, state):
        layout = problem.layout
        positions_m = problem.periods[state.period].positions_m  # (satellites, samples, 3)
        peers = np.full(layout.satellites, -1)
        for plane, east in enumerate(layout.east_plane):
            if east == -1:
                continue  # There is a seam to the east of this plane.
            own, others = layout.members(plane), layout.members(east)
            apart_m = positions_m[own, None] - positions_m[None, others]
            mean_m = np.linalg.norm(apart_m, axis=-1).mean(axis=-1)
            peers[own] = others[mean_m.argmin(axis=1)]
        return peers


if __name__ == "__main__":
    results = satemu.plan("quickstart", topology=NearestPeer())
    print(f"{results.summary['cost']['energy']:.2f} of +Grid's energy")
