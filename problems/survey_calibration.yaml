# Raking: move each respondent's design weight as little as possible, so that the sample matches the population.
# The data are made up. docs/walkthrough-survey.md goes through this example.
table: {file: data/respondents.csv, names: id}       # a variable, the new weight, for each line
f: {type: entropy, prior: {column: weight}}
bounds: {lower: {expr: weight/3}, upper: {expr: 3*weight}}
constraints:
  - {name: region, group_by: region, equals: {file: data/regions.csv, key: region, column: population}}
  - {name: age, group_by: age, equals: {file: data/ages.csv, key: age, column: population}}
  - {name: sex, group_by: sex, shares: {female: 51, male: 49}, missing: skip}   # of those who answered
