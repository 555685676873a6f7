//! The count that a set of registers stands for, by Otmar Ertl's improved raw estimator
//! (arXiv:1702.01284), which Redis uses too.

use super::{INDEX_BITS, REGISTERS, Registers};

/// The highest value that hashing can give a register.
const SATURATED: usize = 64 - INDEX_BITS as usize + 1;

pub fn estimate(registers: &Registers) -> u64 {
    let mut histogram = [0u32; 256];
    registers.iter().for_each(|&value| histogram[usize::from(value)] += 1);
    let total = REGISTERS as f64;
    let share = |value: usize| f64::from(histogram[value]) / total;
    let halved = |sum: f64, &count: &u32| (sum + f64::from(count)) / 2.0;
    let sum = histogram[1..SATURATED].iter().rfold(total * tau(1.0 - share(SATURATED)), halved);
    let alpha = 0.5 / std::f64::consts::LN_2;
    (alpha * total * total / (sum + total * sigma(share(0)))).round() as i64 as u64
}

/// x + the sum over k ≥ 1 of x^(2^k) · 2^(k-1).
fn sigma(x: f64) -> f64 {
    if x == 1.0 {
        return f64::INFINITY;
    }
    let powers = std::iter::successors(Some((x * x, 1.0)), |(power, weight)| {
        Some((power * power, weight * 2.0))
    });
    converge(x, powers.map(|(power, weight)| power * weight))
}

/// (1 - x - the sum over k ≥ 1 of (1 - x^(2^-k))² · 2^-k) / 3.
fn tau(x: f64) -> f64 {
    if x == 0.0 || x == 1.0 {
        return 0.0;
    }
    let roots = std::iter::successors(Some((x.sqrt(), 0.5)), |(root, weight)| {
        Some((root.sqrt(), weight / 2.0))
    });
    converge(1.0 - x, roots.map(|(root, weight)| -(1.0 - root).powi(2) * weight)) / 3.0
}

/// Adds terms until one makes no difference.
fn converge(mut sum: f64, terms: impl Iterator<Item = f64>) -> f64 {
    for term in terms {
        if sum + term == sum {
            break;
        }
        sum += term;
    }
    sum
}
