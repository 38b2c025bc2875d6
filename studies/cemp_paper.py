"""All the simulations of de la Mare and Constable (2000): Tables 3 and 4, then the robustness study.

python -m studies.cemp_paper
"""

from studies import cemp_power, cemp_robustness

if __name__ == "__main__":
    agreed = cemp_power.main()
    cemp_robustness.main()
    raise SystemExit(not agreed)
