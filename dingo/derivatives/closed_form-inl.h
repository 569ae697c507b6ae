// The linear models' losses and their derivatives by the logits, for the vector kernels and the
// tensor path alike. The modules in dingo/models are the reference that they are tested against.
//
// Highway compiles its code once for each instruction set, so this file has no guard and is
// included inside a namespace. `Rows` is some rows, as the lanes of a vector or the columns of a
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

/// The losses in which each logit has a term of its own.
template <typename Rows>
[[gnu::always_inline]] inline auto separate_term(Rows& m, LinearForm::Loss loss, std::int64_t k) {
  const auto one = m.number(1);
  const auto two = m.number(2);
  const auto y = m.target(k);
  if (loss == LinearForm::Loss::squared) {
    const auto error = m.logit(k) - y;
    m.set_slope(k, error);
    m.set_curvature(k, one);
    return m.number(0.5) * (error * error);
  }
  // softplus((1 - 2 y) z) is softplus(z) - y z without its cancellation.
  const auto sign = loss == LinearForm::Loss::logistic ? one - two * y : one;
  const auto z = sign * m.logit(k);
  const auto e = m.decay(m.number(0) - m.abs(z));
  const auto inverse = one / (one + e);
  auto softplus = m.max(z, m.number(0)) + m.log1p(e);
  const auto sigmoid = m.if_negative(z, e, one) * inverse;
  const auto bend = e * (inverse * inverse);
  if (loss == LinearForm::Loss::logistic) {
    m.set_slope(k, sign * sigmoid);
    m.set_curvature(k, bend);
    return softplus;
  }
  const auto error = softplus - y;
  m.set_slope(k, two * (error * sigmoid));
  m.set_curvature(k, two * (error * bend + sigmoid * sigmoid));
  return error * error;
}

/// Each row's loss. Gives `m` the slope, and what `apply_curvature` needs.
template <typename Rows>
[[gnu::always_inline]] inline auto row_losses(Rows& m, const LinearForm& form) {
  if (form.couples_outputs()) {
    return cross_entropy(m, form.loss == LinearForm::Loss::pinned);
  }
  auto sum = m.sum_of(separate_term(m, form.loss, 0));
  for (std::int64_t k = 1; k < m.parts(); ++k) {
    sum = sum + m.sum_of(separate_term(m, form.loss, k));
  }
  return sum;
}

/// u = D u, where D is each row's second derivative: diag(p) - p p^T for cross-entropy.
template <typename Rows>
[[gnu::always_inline]] inline void apply_curvature(Rows& m, const LinearForm& form) {
  if (!form.couples_outputs()) {
    for (std::int64_t k = 0; k < m.parts(); ++k) {
      m.set(k, m.curvature(k) * m.get(k));
    }
    return;
  }
  auto mean = m.sum_of(m.curvature(0) * m.get(0));
  for (std::int64_t k = 1; k < m.parts(); ++k) {
    mean = mean + m.sum_of(m.curvature(k) * m.get(k));
  }
  for (std::int64_t k = 0; k < m.parts(); ++k) {
    m.set(k, m.curvature(k) * (m.get(k) - mean));
  }
}
