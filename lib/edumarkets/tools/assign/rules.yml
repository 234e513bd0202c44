# The rules of one round of admissions. Pass this file with --rules.
# A line that starts with # does nothing. Delete the # to switch a rule on.
# As it stands, this file gives the same result as no rules file.

# Each nursery orders its applicants by points, then by the tie-breaks, then by ticket.
points:
  sibling: 4          # a brother or sister is already at this nursery
  works: 1            # the parents work or study
  neighbourhood: 1    # the family lives in the nursery's neighbourhood
  # Single parent: 2                    # any column of yours with yes and no, or with numbers
  # Income band: {low: 3, middle: 1}    # or points for each answer

# tie_breaks:
#   - distance          # the nearest home, by lat and lon
#   - applied           # the earliest application
#   - Income: lowest    # any column of yours: lowest, highest, earliest or latest

# Announce the seed once applications have closed. A column called ticket replaces the lottery.
seed: 0
lottery: by_id    # or shuffle: the book's lottery, in which a new family changes every ticket

# kda honours every rule. tkda, kttc and boston refuse those that they cannot.
mechanism: kda

# With part-time days, kda can leave a seat empty rather than let a child pass one with higher
# priority. Write true to offer such seats to the next child who fits.
fill_empty_seats: false

# Siblings get one nursery, in any of its rooms, or none.
siblings_together: true

# start_date: 2026-09-01    # for children who have none of their own
# rooms:                    # ages in months at the start date: from, and up to but not including
#   baby: [0, 18]
#   toddler: [18, 36]

# Reserved seats are filled first, and stop at their number. Those left over go to anyone.
# A group is a column with yes and no, or an answer in a column called group.
# reserves:
#   disadvantaged: 30%                  # of each room's free seats, to the nearest seat
#   Special needs: {Oak: 2, Elm: 10%}   # or nursery by nursery

# The soft quota of De Groote and Rho does not stop: a nursery whose share_disadvantaged is below
# it puts every disadvantaged child first.
# quota: 30%

# Further tables: a file beside this one, or a sheet of the applications' workbook.
# tables:
#   siblings: siblings.csv           # the ids of siblings, side by side in a row
#   families: families.csv           # more columns, with a row for each family
#   previous: round-1/results.xlsx   # a later round: the last offers, with their answers
# late_applications: equal           # or last: behind everyone who was in the previous round

# If a column is missed or misread:
# columns:
#   seats: Places to offer
# ignore: [Priority]
