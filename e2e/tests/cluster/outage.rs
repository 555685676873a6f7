//! What must hold while a part of the control plane is down.

use std::thread::sleep;
use std::time::Duration;

use durablestore_e2e::{ClientProfile, Namespace, PrimaryTerms, parameter};

/// Many times a primary's lease, and longer than a leading operator goes on without the API server.
const OUTAGE_SECONDS: usize = 25;

/// Writes to stores of one, two and three instances, and allows no error and no change of primary.
/// `disturb` is given a function that lasts as long as the outage should.
pub fn write_through_outage(namespaces: &[Namespace; 3], disturb: impl FnOnce(&dyn Fn())) {
    let stores = namespaces.each_ref().map(Namespace::store);
    for (store, spec) in stores.iter().zip(["{}", "{instances: 2}", "{instances: 3}"]) {
        store.apply(spec);
    }
    let writes = stores.each_ref().map(|store| {
        store.wait_until_ready();
        store.connect("orders");
        PrimaryTerms::record(
            store,
            &[
                ClientProfile::STICKY,
                ClientProfile { requests_per_connection: 25, ..ClientProfile::STICKY },
            ],
        )
    });
    disturb(&|| {
        sleep(Duration::from_secs(parameter("OUTAGE_SECONDS", OUTAGE_SECONDS) as u64));
        writes.iter().for_each(PrimaryTerms::wait_for_replies);
    });
    stores.iter().for_each(|store| store.wait_for_passes(2));
    for terms in writes {
        terms.wait_for_replies();
        assert_eq!(terms.errors(), [""; 0]);
        assert_eq!(terms.verify(), 1);
    }
}
