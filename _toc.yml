format: jb-book
root: book/index
parts:
  - caption: Start here
    chapters:
      - file: book/twins
      - file: book/rerun
      - file: book/own_data
      - file: book/plan
      - file: book/assign
      - file: book/editing
  - caption: The five papers
    chapters:
      - file: chapters/universal_care/overview
        sections:
          - file: chapters/universal_care/estimation
          - file: chapters/universal_care/years
          - file: chapters/universal_care/policy
          - file: chapters/universal_care/bounds
          - file: chapters/universal_care/elsewhere
          - file: chapters/universal_care/real_data
          - file: chapters/universal_care/scorecard
          - file: chapters/universal_care/exercises
      - file: chapters/daycare_matching/overview
        sections:
          - file: chapters/daycare_matching/acceptance
          - file: chapters/daycare_matching/estimation
          - file: chapters/daycare_matching/policy
          - file: chapters/daycare_matching/real_data
          - file: chapters/daycare_matching/scorecard
          - file: chapters/daycare_matching/exercises
      - file: chapters/site_planning/overview
        sections:
          - file: chapters/site_planning/estimation
          - file: chapters/site_planning/policy
          - file: chapters/site_planning/real_data
          - file: chapters/site_planning/scorecard
          - file: chapters/site_planning/exercises
      - file: chapters/preschool_competition/overview
        sections:
          - file: chapters/preschool_competition/estimation
          - file: chapters/preschool_competition/dynamics
          - file: chapters/preschool_competition/policy
          - file: chapters/preschool_competition/real_data
          - file: chapters/preschool_competition/scorecard
          - file: chapters/preschool_competition/exercises
      - file: chapters/charter_entry/overview
        sections:
          - file: chapters/charter_entry/estimation
          - file: chapters/charter_entry/supply
          - file: chapters/charter_entry/policy
          - file: chapters/charter_entry/real_data
          - file: chapters/charter_entry/scorecard
          - file: chapters/charter_entry/exercises
  - caption: Across the papers
    chapters:
      - file: book/one_city
      - file: book/replication
      - file: book/monte_carlo
  - caption: Reference
    chapters:
      - file: book/primers
      - file: book/notation
      - file: book/api
      - file: book/from_mtefe
      - file: book/speed
      - file: book/architecture
      - file: book/bibliography
