use super::*;
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Debug, PartialEq)]
struct Pair([u8; 4], u32);

impl Keyed for Pair {
    fn key(&self) -> &[u8] {
        &self.0
    }
}

fn pair(key: u32) -> Pair {
    Pair(key.to_be_bytes(), key)
}

fn contents(table: &TableOf<impl BucketStorage<Item = Bucket<Pair>>>) -> BTreeMap<[u8; 4], u32> {
    assert_eq!(table.iter().count(), table.len());
    table.iter().map(|pair| (pair.0, pair.1)).collect()
}

#[test]
fn it_agrees_with_a_map_through_growth_and_shrinking_and_clones_keep_their_contents() {
    compare_with_a_map(Table::default());
    compare_with_a_map(UnsharedTable::default());
}

fn compare_with_a_map(mut table: TableOf<impl BucketStorage<Item = Bucket<Pair>> + Clone>) {
    let mut random = fastrand::Rng::with_seed(1);
    let (mut model, mut clones) = (BTreeMap::new(), Vec::new());
    for inserts_in_100 in [90, 0, 50, 5] {
        for value in 0..40_000 {
            let key = random.u32(..8_000).to_be_bytes();
            assert_eq!(table.get(&key).map(|pair: &Pair| pair.1), model.get(&key).copied());
            if random.u32(..100) < inserts_in_100 {
                assert_eq!(
                    table.insert(Pair(key, value)).map(|old| old.1),
                    model.insert(key, value)
                );
            } else {
                assert_eq!(table.remove(&key).map(|old| old.1), model.remove(&key));
            }
        }
        clones.push((table.clone(), model.clone()));
    }
    for (table, model) in clones {
        assert_eq!(contents(&table), model);
    }
}

#[test]
fn a_scan_visits_lasting_elements_exactly_once_while_the_table_grows_and_shrinks() {
    let mut table: Table<Pair> = (0..500).map(pair).collect();
    let (mut cursor, mut seen) = (0, Vec::new());
    for round in 0.. {
        cursor = table.scan(cursor, 20, |pair| seen.push(pair.1));
        if cursor == 0 {
            break;
        }
        assert!(cursor < 1 << 53, "a double holds every cursor");
        for key in 500..4_000 {
            match round % 16 {
                0 => table.insert(pair(key)),
                8 => table.remove(&key.to_be_bytes()),
                _ => break,
            };
        }
    }
    seen.retain(|&key| key < 500);
    seen.sort();
    assert_eq!(seen, (0..500).collect::<Vec<_>>());
}

#[test]
fn an_emptied_table_gives_its_memory_back_and_still_draws_every_element() {
    let mut table: Table<Pair> = (0..20_000).map(pair).collect();
    for key in 3..20_000u32 {
        table.remove(&key.to_be_bytes());
    }
    assert!(table.memory_usage() < 1024, "{}", table.memory_usage());
    let drawn: BTreeSet<u32> = (0..500).map(|_| table.random().unwrap().1).collect();
    assert_eq!(drawn, BTreeSet::from([0, 1, 2]));
}

#[test]
fn a_reserved_table_takes_any_number_of_elements_and_gives_back_what_it_did_not_need() {
    for count in [0, 10, 20_000, 60_000] {
        let mut table = Table::default();
        table.reserve(20_000);
        let reserved = table.segments.len();
        (0..count).for_each(|key| assert_eq!(table.insert(pair(key)), None));
        table.fit();
        let grown: Table<Pair> = (0..count).map(pair).collect();
        assert_eq!(contents(&table), contents(&grown));
        assert!((0..count).all(|key| table.get(pair(key).key()).is_some()));
        assert!(reserved > 2 && table.segments.len() <= 2 * grown.segments.len(), "{count}");
    }
}

#[test]
fn keys_that_share_a_hash_prefix_cannot_blow_up_the_directory() {
    let mut table = Table::default();
    let colliding: Vec<u32> =
        (0u32..).filter(|key| table.hash(&key.to_be_bytes()) >> 54 == 0).take(500).collect();
    for &key in &colliding {
        table.insert(pair(key));
    }
    assert!(table.directory.len() < 2 * MAX_DIRECTORY_RATIO * table.segments.len());
    assert!(colliding.iter().all(|key| table.get(&key.to_be_bytes()).is_some()));
}

#[test]
fn keys_that_share_a_position_are_spread_by_the_secret_and_scanned_once() {
    let collides = |key: &u32| position(&key.to_be_bytes()) >> 54 == 0;
    let table: Table<Pair> = (0u32..).filter(collides).take(1500).map(pair).collect();
    assert!(table.segments.iter().any(Segment::is_oversized));
    for element in table.iter() {
        let compared = std::cell::Cell::new(0);
        table.find(table.hash(element.key()), |_| {
            compared.set(compared.get() + 1);
            false
        });
        assert!(compared.get() < 20);
    }
    let secret_bits = |table: &Table<Pair>| table.hash(b"key") & !POSITION;
    assert_ne!(secret_bits(&table), secret_bits(&Table::default()));
    assert_eq!(in_scan_order(&table).len(), 1500);
}

#[test]
fn a_table_that_is_filled_in_the_order_of_a_scan_takes_the_usual_shape() {
    let source: Table<Pair> = (0..300_000).map(pair).collect();
    let mut keys: Vec<u32> = (0..300_000).collect();
    keys.sort_by_cached_key(|key| position(&key.to_be_bytes()));
    let copy: Table<Pair> = keys.into_iter().map(pair).collect();
    assert!(copy.segments.iter().filter(|segment| segment.is_oversized()).count() <= 1);
    assert!(copy.memory_usage() < source.memory_usage() * 11 / 10);
}

fn in_scan_order(table: &Table<Pair>) -> Vec<u32> {
    let (mut cursor, mut seen) = (0, Vec::new());
    loop {
        cursor = table.scan(cursor, 10, |pair| seen.push(pair.1));
        if cursor == 0 {
            return seen;
        }
    }
}
