# The paper's application 1: faculty pay at CSU Monterey Bay and CSU San Bernardino.
# Run it with `glorenz compare application-1.yaml --data FOLDER`.
#
# The files are the California State Controller's raw exports, zipped as downloaded from
# publicpay.ca.gov. The paper uses 2021; for that, change the year in `files` and `names`.
files: [2013_CaliforniaStateUniversity.zip]
names: [Monterey Bay 2013, San Bernardino 2013]
x_where: EmployerName contains Monterey Bay
y_where: EmployerName contains San Bernardino
where:
  - Position contains Instructional Faculty | Teaching Associate | Visiting Faculty | Lecturer | Academic-Related | Department Chair
  - RegularPay > 0
value: RegularPay
log: true
t: [0, 0.2, 0.4, 0.6, 0.8, 1]
methods: [adf, jel, ajel, cjel]
