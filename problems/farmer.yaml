# Birge and Louveaux's farmer, who plants before the yields are known, and trades once they are.
# Each line of the table is a part: farm.yaml with that year's yields. All parts share the acres.
parts: {problem: farm.yaml, scenarios: data/harvests.csv}
shared_variables: [plant_*]
