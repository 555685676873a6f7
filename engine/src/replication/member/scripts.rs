//! Orders that arrive while a script is busy. Most are carried out beside it. One that changes the
//! role would part the script from the stream that its writes belong to, so it ends the script first.

use crate::store::{Engine, Store};
use crate::time::since_boot;
use durablestore_roles::{Envelope, Order, Role};
use parking_lot::{MappedMutexGuard, MutexGuard};

pub fn store_for_order<'a>(engine: &'a Engine, envelope: &Envelope) -> MappedMutexGuard<'a, Store> {
    let mut store = engine.visit();
    if !store.is_lent() || !changes_role(&mut store, envelope) {
        return store;
    }
    let can_roll_back = store.server.persistence.can_roll_back();
    store.server.scripts.make_way_for_role(can_roll_back);
    drop(store);
    MutexGuard::map(engine.lock(), |store| store)
}

/// A replica that only goes on to another primary keeps its role.
fn changes_role(store: &mut Store, envelope: &Envelope) -> bool {
    let position = store.server.position(&store.keyspace);
    let before = &store.membership().instance;
    let mut after = before.clone();
    let stays_replica =
        matches!((before.role(), &envelope.order), (Role::Replica(_), Order::Follow { .. }));
    after.obey(envelope, position, since_boot()).is_ok()
        && !stays_replica
        && (after.epoch(), after.role()) != (before.epoch(), before.role())
}
