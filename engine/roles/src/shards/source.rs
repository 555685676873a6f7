//! The outside cluster that a new cluster follows, as one of its nodes describes it.

use super::SlotSet;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, rename_all = "camelCase")]
pub struct SourceCluster {
    /// The slots of the node that is followed. A replica has none.
    #[cfg_attr(feature = "schema", schemars(with = "String"))]
    pub slots: SlotSet,
    /// That node is in the middle of moving a slot, so it has only some of the slot's keys.
    pub is_moving: bool,
    /// The primaries that have slots, beginning with that node if it is one.
    pub primaries: Vec<SourcePrimary>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, rename_all = "camelCase")]
pub struct SourcePrimary {
    /// The primary's name or address.
    pub host: String,
    /// Its port.
    pub port: u16,
    /// Its slots, as a list of ranges.
    #[cfg_attr(feature = "schema", schemars(with = "String"))]
    pub slots: SlotSet,
}

impl SourceCluster {
    /// A server that is not in cluster mode.
    pub fn of_server(host: &str, port: u16) -> Self {
        let primaries = vec![SourcePrimary { host: host.into(), port, slots: SlotSet::all() }];
        Self { slots: SlotSet::all(), is_moving: false, primaries }
    }

    /// Reads the reply of `CLUSTER NODES` from the node at `host`, which may not know its own address.
    pub fn parse(nodes: &str, host: &str) -> Option<Self> {
        let mut cluster = Self::default();
        for line in nodes.lines().filter(|line| !line.is_empty()) {
            let words = Vec::from_iter(line.split(' '));
            let ([_, address, flags, ..], ranges) = words.split_at_checked(8)? else { return None };
            let (open, ranges): (Vec<&str>, _) = ranges.iter().partition(|it| it.starts_with('['));
            let slots: SlotSet = ranges.join(",").parse().ok()?;
            let is_own = flags.split(',').any(|flag| flag == "myself");
            if is_own {
                (cluster.slots, cluster.is_moving) = (slots.clone(), !open.is_empty());
            }
            if slots.is_empty() {
                continue;
            }
            let mut parts = address.split(',');
            let (ip, port) = parts.next()?.split('@').next()?.rsplit_once(':')?;
            let names = [parts.next().unwrap_or_default(), ip, if is_own { host } else { "" }];
            let host = names.into_iter().find(|name| !name.is_empty())?.into();
            cluster.primaries.push(SourcePrimary { host, port: port.parse().ok()?, slots });
        }
        let own = cluster.slots.clone();
        cluster.primaries.sort_by_cached_key(|it| (it.slots != own, it.slots.iter().next()));
        Some(cluster)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_come_before_addresses_and_an_open_slot_is_noticed() {
        let nodes = "a fd00::1:7000@17000 master - 0 0 1 connected 0-99 200\n\
            b 10.0.0.2:7001@17001,old-2.shop,shard-id=9f master - 0 0 2 connected 100-199\n\
            c 10.0.0.3:7002@17002 slave a 0 0 1 connected\n\
            d :7003@17003,,shard-id=8e myself,master - 0 0 3 connected 201-16383 [5-<-a]\n";
        let cluster = SourceCluster::parse(nodes, "seed").unwrap();
        let primaries =
            cluster.primaries.iter().map(|it| format!("{} {} {}", it.host, it.port, it.slots));
        let expected = ["seed 7003 201-16383", "fd00::1 7000 0-99,200", "old-2.shop 7001 100-199"];
        assert_eq!(Vec::from_iter(primaries), expected);
        assert_eq!((cluster.slots.to_string(), cluster.is_moving), ("201-16383".into(), true));
        assert_eq!(SourceCluster::parse("a b c", "seed"), None);
    }
}
