# The paper's application 4: faculty pay at CSU San Bernardino in two years.
# Run it with `glorenz compare application-4.yaml --data FOLDER`.
#
# The files are the California State Controller's raw exports, zipped as downloaded from
# publicpay.ca.gov. The paper compares 2009 with 2020; for that, change 2013 below.
files: [2009_CaliforniaStateUniversity.zip, 2013_CaliforniaStateUniversity.zip]
names: [San Bernardino 2009, San Bernardino 2013]
where:
  - EmployerName contains San Bernardino
  - Position contains Instructional Faculty | Teaching Associate | Visiting Faculty | Lecturer | Academic-Related | Department Chair
  - RegularPay > 0             # with this, 2009 has the paper's 1,111 records
value: RegularPay
log: true
t: [0, 0.2, 0.4, 0.6, 0.8, 1]
methods: [adf, jel, ajel, cjel]
