"""Why do counties choose the rates they do? (Agrawal, Ly and Parchet, sections 3.4 and 3.7)

python examples/county_ramsey_rule.py [DATA FOLDER]
"""

import sys

import tiebout

study = tiebout.load("sales-tax", sys.argv[1] if len(sys.argv) > 1 else None)
taxing = study.data["regions"].query("autonomous and local_tax > 0").index
terms = study.ramsey_terms().loc[taxing]
print(f"The terms of the Ramsey rule in {len(taxing):,} taxing counties")
print(terms.agg(["mean", "std", "min", "max"]).T.round(3))
gap = (terms["ramsey_rate"] - terms["local_tax"]).abs().max()
print(f"They add up to the observed rate, to within {gap:.0e}.")

share = study.fundamentals["other_revenue_share"][taxing]
positive = share[share.between(0, 1)]
print(f"\nOther revenue is inferred to be negative in {len(share) - len(positive):,} of them.")
print(f"In the rest it pays for {positive.mean():.1%} of local spending. The paper finds 89.3%.")
print("These preferences would match its mean and its deviation:")
print(study.estimate_preferences(moments=(0.89253, 0.12317)).round(3).to_string())

if "earnings" in study.data["regions"]:
    print("\nThe elasticity of substitution, from the variance of wages:")
    print(study.estimate_sigma().round(3).to_string())
print("\nData:", study.data.provenance["summary"])
