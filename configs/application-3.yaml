# The paper's application 3: faculty pay in the CSU and UC systems, for 100 people from each.
# Run it with `glorenz compare application-3.yaml --data FOLDER`.
#
# The files are the California State Controller's raw exports, zipped as downloaded from
# publicpay.ca.gov. The paper uses 2021; for that, change the year in `files` and `names`.
files: [2013_CaliforniaStateUniversity.zip, 2013_UniversityOfCalifornia.zip]
names: [CSU 2013, UC 2013]
x_where: Position contains Instructional Faculty | Teaching Associate | Visiting Faculty | Lecturer | Academic-Related | Department Chair
# The leading spaces tie each keyword to the start of a word, so "Lect" does not find "Electrician".
y_where: >-
  Position contains " Assoc Prof" | " Assoc Adj" | " Asst Adj" | " Asst Prof" | " Prof In" |
  " VIS Prof" | " Adj Instr" | " Lect" | " Grad" | " Adj"
where: RegularPay > 0
subsample: 100                 # --subsample 0 uses the full data
seed: 2023
value: RegularPay
log: true
t: [0, 0.2, 0.4, 0.6, 0.8, 1]
methods: [adf, jel, ajel, cjel]
