// The commonest losses and their derivatives by the logits, for the vector kernels and the tensor
// path alike. A closed form only saves the call of autograd that any other loss takes at each
// point. The modules in dingo/models are the reference that they are tested against.
//
// Highway compiles its code once for each instruction set, so this file has no guard and is
// included inside a namespace. `Rows` is some rows, as the elements of a vector or the columns of a
// tensor, with their arithmetic. It hands out the logits in `parts()`: one output in each for a
// vector, and all at once for a tensor. `sum_of` and `max_of` reduce over the outputs of a part.

/// log(sum exp z) - z_y. The slope is p - onehot(y) and the curvature is p.
template <typename Rows>
[[gnu::always_inline]] inline auto cross_entropy(Rows& m, bool pinned) {
  const auto zero = m.number(0);
  const auto one = m.number(1);
  auto top = pinned ? zero : m.max_of(m.logit(0));
  for (std::int64_t k = 0; k < m.parts(); ++k) {
    top = m.max(top, m.max_of(m.logit(k)));
  }
  auto sum = pinned ? m.decay(zero - top) : zero;
  auto chosen = zero;
  for (std::int64_t k = 0; k < m.parts(); ++k) {
    const auto z = m.logit(k);
    const auto e = m.decay(z - top);
    sum = sum + m.sum_of(e);
    chosen = chosen + m.sum_of(m.if_label(k, z));
    m.set_slope(k, e);
  }
  const auto inverse = one / sum;
  for (std::int64_t k = 0; m.differentiates() && k < m.parts(); ++k) {
    const auto p = m.slope(k) * inverse;
    m.set_slope(k, p - m.if_label(k, one));
    m.set_curvature(k, p);
  }
  return (top - chosen) + m.log(sum);
}

/// (z - y)^2 / 2
template <typename Rows>
[[gnu::always_inline]] inline auto squared_term(Rows& m, std::int64_t k) {
  const auto error = m.logit(k) - m.target(k);
  m.set_slope(k, error);
  m.set_curvature(k, m.number(1));
  return m.number(0.5) * (error * error);
}

/// softplus(z) and its first two derivatives.
template <typename Rows, typename Numbers>
[[gnu::always_inline]] inline auto softplus_of(Rows& m, const Numbers& z) {
  struct Softplus {
    Numbers value;
    Numbers slope;
    Numbers bend;
  };
  const auto one = m.number(1);
  const auto e = m.decay(m.number(0) - m.abs(z));
  const auto inverse = one / (one + e);
  return Softplus{m.max(z, m.number(0)) + m.log1p(e), m.if_negative(z, e, one) * inverse,
                  e * (inverse * inverse)};
}

/// softplus((1 - 2 y) z), which is softplus(z) - y z without its cancellation.
template <typename Rows>
[[gnu::always_inline]] inline auto logistic_term(Rows& m, std::int64_t k) {
  const auto sign = m.number(1) - m.number(2) * m.target(k);
  const auto s = softplus_of(m, sign * m.logit(k));
  m.set_slope(k, sign * s.slope);
  m.set_curvature(k, s.bend);
  return s.value;
}

/// (softplus(z) - y)^2
template <typename Rows>
[[gnu::always_inline]] inline auto softplus_fit_term(Rows& m, std::int64_t k) {
  const auto s = softplus_of(m, m.logit(k));
  const auto error = s.value - m.target(k);
  m.set_slope(k, m.number(2) * (error * s.slope));
  m.set_curvature(k, m.number(2) * (error * s.bend + s.slope * s.slope));
  return error * error;
}

/// Each row's loss. Gives `m` the slope and the curvature.
template <typename Rows>
[[gnu::always_inline]] inline auto row_losses(Rows& m, const LinearForm& form) {
  auto sum = m.number(0);
  for (std::int64_t k = 0; k < m.parts(); ++k) {
    switch (form.loss) {
      case LinearForm::Loss::softmax:
      case LinearForm::Loss::pinned:
        return cross_entropy(m, form.loss == LinearForm::Loss::pinned);
      case LinearForm::Loss::logistic:
        sum = sum + m.sum_of(logistic_term(m, k));
        break;
      case LinearForm::Loss::squared:
        sum = sum + m.sum_of(squared_term(m, k));
        break;
      case LinearForm::Loss::softplus_fit:
        sum = sum + m.sum_of(softplus_fit_term(m, k));
        break;
    }
  }
  return sum;
}
