//! Any number of networks as sorted intervals, in which an address is found by bisection.

use std::net::IpAddr;

use ipnet::IpNet;

#[derive(Default)]
pub struct AddressSet {
    ipv4: Intervals<u32>,
    ipv6: Intervals<u128>,
}

/// Each has its first and its last address. They do not overlap.
#[derive(Default)]
struct Intervals<T>(Box<[(T, T)]>);

impl AddressSet {
    pub fn is_empty(&self) -> bool {
        self.ipv4.0.is_empty() && self.ipv6.0.is_empty()
    }

    pub fn contains(&self, address: IpAddr) -> bool {
        match address {
            IpAddr::V4(address) => self.ipv4.overlap(address.into(), address.into()),
            IpAddr::V6(address) => self.ipv6.overlap(address.into(), address.into()),
        }
    }

    pub fn overlaps(&self, range: IpNet) -> bool {
        match range {
            IpNet::V4(range) => self
                .ipv4
                .overlap(range.network().into(), range.broadcast().into()),
            IpNet::V6(range) => self
                .ipv6
                .overlap(range.network().into(), range.broadcast().into()),
        }
    }
}

#[derive(Default)]
pub struct AddressSetBuilder {
    ipv4: Vec<(u32, u32)>,
    ipv6: Vec<(u128, u128)>,
}

impl AddressSetBuilder {
    pub fn add(&mut self, range: IpNet) {
        match range {
            IpNet::V4(range) => self
                .ipv4
                .push((range.network().into(), range.broadcast().into())),
            IpNet::V6(range) => self
                .ipv6
                .push((range.network().into(), range.broadcast().into())),
        }
    }

    pub fn build(self) -> AddressSet {
        AddressSet {
            ipv4: Intervals::merged(self.ipv4),
            ipv6: Intervals::merged(self.ipv6),
        }
    }
}

impl<T: Ord + Copy> Intervals<T> {
    fn merged(mut intervals: Vec<(T, T)>) -> Self {
        intervals.sort_unstable();
        intervals.dedup_by(|(first, last), (_, end_so_far)| {
            let overlaps = first <= end_so_far;
            if overlaps {
                *end_so_far = (*end_so_far).max(*last);
            }
            overlaps
        });
        Self(intervals.into())
    }

    fn overlap(&self, from: T, to: T) -> bool {
        let candidate = self.0.partition_point(|(_, last)| *last < from);
        let interval = self.0.get(candidate);
        interval.is_some_and(|(first, _)| *first <= to)
    }
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, Ipv6Addr};

    use super::*;

    /// At either end of either family's addresses.
    fn address(random: &mut fastrand::Rng) -> IpAddr {
        let low = random.u32(..512);
        match random.u8(..4) {
            0 => Ipv4Addr::from_bits(low).into(),
            1 => Ipv4Addr::from_bits(u32::MAX - low).into(),
            2 => Ipv6Addr::from_bits(low.into()).into(),
            _ => Ipv6Addr::from_bits(u128::MAX - u128::from(low)).into(),
        }
    }

    #[test]
    fn it_has_exactly_the_addresses_of_its_networks_however_they_overlap() {
        let random = &mut fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let network = |random: &mut fastrand::Rng| {
                let whole = IpNet::from(address(random));
                IpNet::new(whole.addr(), whole.prefix_len() - random.u8(..8)).unwrap()
            };
            let ranges = Vec::from_iter((0..random.u8(..60)).map(|_| network(random)));
            let mut builder = AddressSetBuilder::default();
            ranges.iter().for_each(|range| builder.add(*range));
            let set = builder.build();
            assert_eq!(set.is_empty(), ranges.is_empty());
            for _ in 0..200 {
                let address = address(random);
                let is_in_one = ranges.iter().any(|range| range.contains(&address));
                assert_eq!(set.contains(address), is_in_one, "{address} in {ranges:?}");
            }
        }
    }
}
