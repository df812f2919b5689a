"""TATT's steps beside NLA's, for each marginalisation."""

from validation.common import ROOT

from .release import kids, steps


def main() -> None:
    for marginalisation in ("none", "sampled", "analytic", "ensemble"):
        found = []
        for alignments in ("nla", "tatt"):
            info = kids(marginalisation, method="correlated")
            info["likelihood"]["cobaya_nzsv.CosmicShear"]["alignments"] = alignments
            if marginalisation == "sampled":
                info["theory"]["cobaya_nzsv.NzParameters"] = {"method": "modes"}
            if alignments == "tatt":
                info["params"] |= {"A2_IA": 1, "eta2_IA": 1, "b_TA": 1}
            found.append(steps(ROOT, info))
        nla, tatt = found
        added = (tatt["ours"] - nla["ours"]) / (nla["whole"] - nla["ours"])
        print(
            f"{marginalisation}: a cosmology adds {added:.1%} of CAMB's step; a nuisance step is "
            f"{1e3 * tatt['nuisance']:.2f} ms, {tatt['nuisance'] / nla['nuisance']:.2f} times NLA's"
        )


if __name__ == "__main__":
    main()
