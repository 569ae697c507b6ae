data: {train: rows.svm}
model: logistic
cluster: {workers: 2}
methods: [lbfgs]
stop: {iterations: 2}
