data: {train: rows.csv, standardize: true}
model: logistic
cluster: {workers: 2}
methods: [lbfgs]
stop: {iterations: 2}
