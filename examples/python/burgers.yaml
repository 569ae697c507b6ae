problem: {factory: "burgers.py:make", arguments: {width: 20}}
stop: {seconds: 20}
methods: [gauss-newton, {name: lbfgs, memory: 100, line_search: wolfe}]
figure: {x: seconds}
