//! Compares each collection with a model from the standard library, across its changes of encoding.
//! A clone taken along the way must not change.

use super::*;
use crate::listpack::Text;
use durablestore_base::time::UnixMillis;
use fastrand::Rng;
use std::collections::{BTreeMap, BTreeSet, VecDeque};

/// Runs `step` on a value and its model: growing for the first half of the steps, then shrinking.
fn against_model<V: Clone + Collection, M: Clone + Default>(
    step: impl Fn(&mut V, &mut M, &mut Rng, bool),
    agree: impl Fn(&V, &M),
) {
    for (seed, steps) in (0..40).map(|seed| (seed, 300)).chain([(40, 24_000)]) {
        let (mut random, mut now, mut earlier) =
            (Rng::with_seed(seed), <(V, M)>::default(), <(V, M)>::default());
        for index in 0..steps {
            step(&mut now.0, &mut now.1, &mut random, index < steps / 2);
            if index % (steps / 12) == 0 {
                agree(&now.0, &now.1);
                agree(&earlier.0, &earlier.1);
                earlier = now.clone();
            } else if index % (steps / 12) == steps / 24 {
                now.0 = moved(now.0, random.bool());
            }
        }
    }
}

/// The same contents after defragmentation, and after a deep copy if `by_copy`.
fn moved<V: Clone + Collection>(collection: V, by_copy: bool) -> V {
    let mut value = collection.into_value();
    if by_copy {
        value = value.deep_copy();
    }
    let mut relocator = Relocator::default();
    (0..).take_while(|&step| value.defragment(step, &mut relocator)).for_each(drop);
    V::from_value(&value).unwrap().clone()
}

fn word(random: &mut Rng) -> Vec<u8> {
    match random.u32(..400) {
        0 => vec![b'x'; random.usize(235..260)],
        1 => (random.i64(..) >> random.u32(..64)).to_string().into_bytes(),
        2..150 => random.i32(-5..20).to_string().into_bytes(),
        _ => random.u32(..9000).to_string().into_bytes(),
    }
}

#[test]
fn a_list_behaves_as_a_queue() {
    let bound = PackingLimit::new(9, 300);
    against_model::<List, VecDeque<Vec<u8>>>(
        |list, model, random, grows| {
            let (element, index) = (word(random), random.usize(..=model.len()));
            let end = if random.bool() { End::Head } else { End::Tail };
            match random.u32(..10) {
                0..3 if grows => {
                    list.insert(index, &element, bound);
                    model.insert(index, element);
                }
                3..8 if grows => {
                    list.push(end, &element, bound);
                    if end == End::Head {
                        model.push_front(element)
                    } else {
                        model.push_back(element)
                    }
                }
                8 if index < model.len() => {
                    list.set(index, &element, bound);
                    model[index] = element;
                }
                9 => {
                    let mut equal: Vec<_> =
                        (0..model.len()).filter(|&index| model[index] == element).collect();
                    equal = if end == End::Head {
                        equal.into_iter().take(2).rev().collect()
                    } else {
                        equal.into_iter().rev().take(2).collect()
                    };
                    assert_eq!(list.remove_equal(&element, end, 2, bound), equal.len());
                    equal.into_iter().for_each(|index| drop(model.remove(index)));
                }
                _ => {
                    let count = random.usize(..if grows { 2 } else { 12 });
                    let popped = std::iter::from_fn(|| {
                        if end == End::Head { model.pop_front() } else { model.pop_back() }
                    });
                    let popped: Vec<_> = popped.take(count).collect();
                    assert!(list.from_end(end, count).map(|it| it.to_vec()).eq(popped));
                    list.remove_from_end(end, count);
                }
            }
            assert_eq!(list.get(index).as_deref(), model.get(index).map(Vec::as_slice));
        },
        |list, model| {
            assert!(
                list.len() == model.len()
                    && list.iter().eq(model.iter().map(|it| Text::Bytes(it)))
                    && list.iter().rev().eq(model.iter().rev().map(|it| Text::Bytes(it)))
            )
        },
    );
}

#[test]
fn a_hash_behaves_as_a_map_with_expiries() {
    against_model::<Hash, BTreeMap<Vec<u8>, (Vec<u8>, Option<UnixMillis>)>>(
        |hash, model, random, grows| {
            let (field, value, time) =
                (word(random), word(random), UnixMillis(random.i64(0..1000)));
            match random.u32(..300) {
                0 => {
                    let expired = hash.expiries().take_while(|(_, at)| *at < time);
                    for field in Vec::from_iter(expired.map(|(field, _)| field.to_vec())) {
                        assert!(model.remove(&field).unwrap().1.unwrap() < time);
                        assert!(hash.remove(&field));
                    }
                    assert_eq!(hash.next_expiry(), model.values().filter_map(|it| it.1).min());
                    assert!(hash.next_expiry().is_none_or(|at| at >= time));
                }
                1..30 if let Some(old) = model.get_mut(&field) => {
                    let expiry = random.bool().then_some(time);
                    assert_eq!(
                        hash.set_expiry(&field, expiry),
                        std::mem::replace(&mut old.1, expiry).is_some()
                    );
                }
                30..250 if grows => {
                    assert_eq!(
                        hash.insert(&field, &value, Packing::default().hash),
                        !model.contains_key(&field)
                    );
                    model.entry(field).or_default().0 = value;
                }
                _ => assert_eq!(hash.remove(&field), model.remove(&field).is_some()),
            }
        },
        |hash, model| {
            let contents = hash
                .iter()
                .map(|(field, value)| (field.to_vec(), (value.to_vec(), hash.expiry(field))));
            assert_eq!((hash.len(), &contents.collect::<BTreeMap<_, _>>()), (model.len(), model));
            assert!(model.iter().all(|(field, (value, _))| hash.get(field) == Some(value)));
        },
    );
}

#[test]
fn a_set_behaves_as_a_set() {
    against_model::<Set, BTreeSet<Vec<u8>>>(
        |set, model, random, grows| {
            let member = if random.u32(..200) == 0 { b"007".to_vec() } else { word(random) };
            if grows && random.u32(..5) > 0 {
                assert_eq!(set.insert(&member, &Packing::default()), model.insert(member));
            } else {
                assert_eq!(set.remove(&member), model.remove(&member));
            }
            assert_eq!(
                set.random().is_some_and(|member| model.contains(&*member)),
                !model.is_empty()
            );
        },
        |set, model| {
            assert_eq!(
                (set.len(), &set.iter().map(|member| member.to_vec()).collect::<BTreeSet<_>>()),
                (model.len(), model)
            )
        },
    );
}

#[test]
fn a_sorted_set_behaves_as_a_sorted_vector() {
    against_model::<SortedSet, Vec<(f64, Vec<u8>)>>(
        |set, model, random, grows| {
            let member = word(random);
            let score = [
                f64::INFINITY,
                -0.0,
                random.f64(),
                f64::from(random.i8(..)),
                (random.i64(..) >> random.u32(..64)) as f64,
            ][random.usize(..5)];
            let rank = model.iter().position(|(_, other)| *other == member);
            assert_eq!(set.rank(&member), rank.map(|rank| (rank, model[rank].0)));
            let old = rank.map(|rank| model.remove(rank).0);
            if grows && random.u32(..8) > 0 {
                assert_eq!(set.insert(&member, score, Packing::default().sorted_set), old);
                assert_eq!(set.score(&member), Some(score));
                model.insert(
                    model.partition_point(|other| (other.0, &other.1) < (score, &member)),
                    (score, member),
                );
            } else {
                assert_eq!(set.remove(&member), old);
                let start = random.usize(..=model.len());
                let ranks = start..model.len().min(start + random.usize(..2));
                set.remove_range(ranks.clone());
                model.drain(ranks);
            }
        },
        |set, model| {
            let expected = || model.iter().map(|(score, member)| (&member[..], *score));
            assert!(
                set.len() == model.len()
                    && set.iter().eq(expected())
                    && set.iter().rev().eq(expected().rev())
            );
        },
    );
}
