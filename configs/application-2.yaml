# The paper's application 2: faculty pay at CSU San Bernardino and CSU San Francisco.
# Run it with `glorenz compare application-2.yaml --data FOLDER`.
#
# The files are the California State Controller's raw exports, zipped as downloaded from
# publicpay.ca.gov. The paper uses 2021; for that, change the year in `files` and `names`.
files: [2013_CaliforniaStateUniversity.zip]
names: [San Bernardino 2013, San Francisco 2013]
x_where: EmployerName contains San Bernardino
y_where: EmployerName contains San Francisco
where:
  - Position contains Instructional Faculty | Teaching Associate | Visiting Faculty | Lecturer | Academic-Related | Department Chair
  - RegularPay > 0
value: RegularPay
log: true
t: [0, 0.2, 0.4, 0.6, 0.8, 1]
methods: [adf, jel, ajel, cjel]
