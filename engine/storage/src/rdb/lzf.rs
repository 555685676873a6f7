//! LZF, the compression of RDB strings.
//!
//! ```text
//! 000nnnnn byte ...              n + 1 literal bytes
//! nnnddddd dddddddd              copy n + 2 bytes from d + 1 back
//! 111ddddd nnnnnnnn dddddddd     copy n + 9 bytes from d + 1 back
//! ```

const MAX_LITERALS: usize = 32;
const MIN_COPY: usize = 3;
const MAX_COPY: usize = 264;
pub const MAX_DISTANCE: usize = 8192;
const TABLE_BITS: u32 = 13;
/// What the header of a compressed string can cost over that of a plain one.
pub const HEADER_COST: usize = 4;
/// After this many strings of one size that did not shrink, only one in `SAMPLING` is tried.
const MAX_MISSES: u8 = 64;
const SAMPLING: u8 = 16;
/// The longest instruction.
pub const MAX_INSTRUCTION_LENGTH: usize = 1 + MAX_LITERALS;

/// Replaces the contents of `out` with the expansion of `input`, which must be `length` bytes.
/// `out` grows only as the input really expands.
pub fn expand(input: &[u8], length: u64, out: &mut Vec<u8>) -> Option<()> {
    out.clear();
    expand_some(input, 0, length, out)?;
    (out.len() as u64 == length).then_some(())
}

/// Expands into `out`, which may grow to `max_length` bytes, until at most `keep_unread` bytes of the
/// input are left. Returns how many are left.
pub fn expand_some(
    mut input: &[u8],
    keep_unread: usize,
    max_length: u64,
    out: &mut Vec<u8>,
) -> Option<usize> {
    while input.len() > keep_unread {
        let control = *input.split_off_first()?;
        let mut count = usize::from(control >> 5);
        if count == 0 {
            out.extend_from_slice(input.split_off(..=usize::from(control))?);
        } else {
            if count == 7 {
                count += usize::from(*input.split_off_first()?);
            }
            let distance = u16::from_be_bytes([control & 0x1f, *input.split_off_first()?]);
            let from = out.len().checked_sub(usize::from(distance) + 1)?;
            let end = out.len() + count + 2;
            // A copy may overlap its own output, which repeats what lies between.
            while out.len() < end {
                out.extend_from_within(from..out.len().min(from + end - out.len()));
            }
        }
        if out.len() as u64 > max_length {
            return None;
        }
    }
    Some(input.len())
}

#[derive(Default)]
pub struct Compressor {
    /// Where each hash of three bytes was last seen, modulo 2^16. Every candidate is compared
    /// before use, so the table needs no clearing between strings.
    recent: Vec<u16>,
    /// How many strings in a row have failed to shrink, by the logarithm of their length.
    misses: [u8; 32],
}

impl Compressor {
    /// Replaces the contents of `out` with the compressed `input`, if that seems worth trying and is
    /// smaller. Trying would be most of the cost of saving values that are random or compressed already.
    pub fn compress(&mut self, input: &[u8], out: &mut Vec<u8>) -> bool {
        let size = input.len().max(1).ilog2().min(31) as usize;
        let misses = self.misses[size];
        let has_shrunk = misses <= MAX_MISSES && self.shrink(input, out);
        self.misses[size] = match misses + 1 {
            _ if has_shrunk => 0,
            next if next == MAX_MISSES + SAMPLING => MAX_MISSES,
            next => next,
        };
        has_shrunk
    }

    /// Replaces the contents of `out` with `input` in this format, be that smaller or not. The
    /// encodings of a string's parts, end to end, are one of the whole.
    pub fn encode<'a>(&mut self, input: &[u8], out: &'a mut Vec<u8>) -> &'a [u8] {
        let tail = self.encode_up_to_tail(input, out);
        push_literals(out, tail);
        out
    }

    fn shrink(&mut self, input: &[u8], out: &mut Vec<u8>) -> bool {
        let tail = self.encode_up_to_tail(input, out);
        let size = out.len() + tail.len() + tail.len().div_ceil(MAX_LITERALS);
        let smaller = size + HEADER_COST <= input.len();
        if smaller {
            push_literals(out, tail);
        }
        smaller
    }

    /// Encodes the input up to its last copy instruction, and returns the rest.
    fn encode_up_to_tail<'a>(&mut self, input: &'a [u8], out: &mut Vec<u8>) -> &'a [u8] {
        self.recent.resize(1 << TABLE_BITS, 0);
        out.clear();
        let (mut at, mut literals_from) = (0, 0);
        while let Some(&[a, b, c]) = input.get(at..at + MIN_COPY) {
            let hash =
                u32::from_le_bytes([a, b, c, 0]).wrapping_mul(0x9e37_79b1) >> (32 - TABLE_BITS);
            let seen = std::mem::replace(&mut self.recent[hash as usize], at as u16);
            let distance = usize::from((at as u16).wrapping_sub(seen));
            if !(1..=at.min(MAX_DISTANCE)).contains(&distance)
                || input[at - distance..][..MIN_COPY] != [a, b, c]
            {
                // The longer nothing has matched, the longer the stride: noise costs little.
                at += 1 + ((at - literals_from) / 64).min(32);
                continue;
            }
            let pairs = input[at..].iter().zip(&input[at - distance..]).take(MAX_COPY);
            let count = pairs.take_while(|(new, old)| new == old).count();
            push_literals(out, &input[literals_from..at]);
            push_copy(out, distance, count);
            at += count;
            literals_from = at;
        }
        &input[literals_from..]
    }
}

fn push_literals(out: &mut Vec<u8>, literals: &[u8]) {
    for run in literals.chunks(MAX_LITERALS) {
        out.push(run.len() as u8 - 1);
        out.extend_from_slice(run);
    }
}

fn push_copy(out: &mut Vec<u8>, distance: usize, count: usize) {
    let [high, low] = (distance as u16 - 1).to_be_bytes();
    match count - 2 {
        short @ ..7 => out.extend_from_slice(&[(short as u8) << 5 | high, low]),
        long => out.extend_from_slice(&[7 << 5 | high, (long - 7) as u8, low]),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repetitive_strings_shrink_and_expand_to_themselves() {
        let mut random = fastrand::Rng::with_seed(7);
        let (mut compressor, mut packed, mut expanded) = (Compressor::default(), vec![], vec![]);
        for period in [1, 2, 3, 31, 33, 263, 265, 4000] {
            let unit: Vec<u8> = (0..period).map(|_| random.u8(..)).collect();
            let mut input = unit.repeat(70_000 / period);
            (0..20).for_each(|_| input[random.usize(..60_000)] ^= 1);
            assert!(compressor.compress(&input, &mut packed), "period {period}");
            expand(&packed, input.len() as u64, &mut expanded).unwrap();
            assert!(expanded == input, "period {period}");
        }
        let noise: Vec<u8> = (0..5000).map(|_| random.u8(..)).collect();
        assert!(!compressor.compress(&noise, &mut packed));
    }

    #[test]
    fn noise_puts_off_only_a_few_strings_of_its_own_size() {
        let (mut compressor, mut packed) = (Compressor::default(), vec![]);
        let noise: Vec<u8> = (0..100).collect();
        assert!((0..1000).all(|_| !compressor.compress(&noise, &mut packed)));
        assert!(compressor.compress(&[7; 200], &mut packed));
        let outcomes =
            Vec::from_iter((0..100).map(|_| compressor.compress(&[7; 100], &mut packed)));
        assert!(!outcomes[0] && outcomes[SAMPLING.into()..].iter().all(|&has_shrunk| has_shrunk));
    }

    #[test]
    fn a_claimed_length_allocates_nothing_and_a_copy_cannot_reach_before_the_start() {
        let mut out = Vec::new();
        assert_eq!(expand(&[0, b'a', 0x20, 0], u64::MAX, &mut out), None);
        assert!(out.capacity() < 64);
        assert_eq!(expand(&[0, b'a', 0x20, 0], 4, &mut out), Some(()));
        assert_eq!(expand(&[0, b'a', 0x20, 1], 4, &mut out), None);
    }
}
