//! A UDP listener that answers from the address that was asked.
//!
//! The kernel would pick the source by its routes, and on a machine with several addresses the
//! client would drop the reply.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::AsRawFd;

use nix::libc::{in_addr, in_pktinfo, in6_addr, in6_pktinfo};
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendmsg, setsockopt,
    sockopt,
};
use tokio::io::Interest;
use tokio::net::UdpSocket;

/// The two ends of a datagram.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Flow {
    pub peer: SocketAddr,
    pub local: SocketAddr,
}

pub struct UdpListener {
    socket: UdpSocket,
    bound: SocketAddr,
}

impl UdpListener {
    pub fn new(socket: std::net::UdpSocket) -> io::Result<Self> {
        let bound = socket.local_addr()?;
        if bound.is_ipv4() {
            setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?;
        } else {
            setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?;
        }
        let socket = UdpSocket::from_std(socket)?;
        Ok(Self { socket, bound })
    }

    pub async fn receive(&self, datagram: &mut [u8]) -> io::Result<(usize, Flow)> {
        let receive = || {
            let mut parts = [IoSliceMut::new(datagram)];
            let mut control = nix::cmsg_space!(in6_pktinfo);
            let socket = self.socket.as_raw_fd();
            let message = recvmsg(socket, &mut parts, Some(&mut control), MsgFlags::empty())?;
            let asked = message.cmsgs()?.find_map(destination);
            let flow = Flow {
                peer: message
                    .address
                    .and_then(peer)
                    .ok_or(io::ErrorKind::InvalidData)?,
                local: SocketAddr::new(asked.unwrap_or(self.bound.ip()), self.bound.port()),
            };
            Ok((message.bytes, flow))
        };
        self.socket.async_io(Interest::READABLE, receive).await
    }

    pub async fn reply(&self, datagram: &[u8], flow: Flow) -> io::Result<()> {
        let send = |source: ControlMessage| {
            let socket = self.socket.as_raw_fd();
            let peer = SockaddrStorage::from(flow.peer);
            let parts = [IoSlice::new(datagram)];
            sendmsg(socket, &parts, &[source], MsgFlags::empty(), Some(&peer))?;
            Ok(())
        };
        let send_from_local = || match flow.local.ip() {
            IpAddr::V4(ip) => send(ControlMessage::Ipv4PacketInfo(&in_pktinfo {
                ipi_ifindex: 0,
                ipi_spec_dst: in_addr {
                    s_addr: ip.to_bits().to_be(),
                },
                ipi_addr: in_addr { s_addr: 0 },
            })),
            IpAddr::V6(ip) => send(ControlMessage::Ipv6PacketInfo(&in6_pktinfo {
                ipi6_ifindex: 0,
                ipi6_addr: in6_addr {
                    s6_addr: ip.octets(),
                },
            })),
        };
        self.socket
            .async_io(Interest::WRITABLE, send_from_local)
            .await
    }
}

fn destination(control: ControlMessageOwned) -> Option<IpAddr> {
    let address: IpAddr = match control {
        ControlMessageOwned::Ipv4PacketInfo(info) => {
            // Our own address is not noted on a datagram that came before we asked for it.
            let ours = Some(info.ipi_spec_dst.s_addr).filter(|bits| *bits != 0);
            let bits = ours.unwrap_or(info.ipi_addr.s_addr);
            Ipv4Addr::from_bits(u32::from_be(bits)).into()
        }
        ControlMessageOwned::Ipv6PacketInfo(info) => Ipv6Addr::from(info.ipi6_addr.s6_addr).into(),
        _ => return None,
    };
    (!address.is_multicast()).then_some(address)
}

fn peer(address: SockaddrStorage) -> Option<SocketAddr> {
    let ipv4 = address.as_sockaddr_in().map(|address| (*address).into());
    ipv4.or_else(|| address.as_sockaddr_in6().map(|address| (*address).into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_reply_comes_from_the_address_that_was_asked() {
        for (bound, own, asked) in [
            ("0.0.0.0:0", "127.0.0.1:0", "127.0.0.2"),
            ("[::]:0", "127.0.0.1:0", "127.0.0.2"),
            ("[::]:0", "[::1]:0", "::1"),
        ] {
            let socket = std::net::UdpSocket::bind(bound).unwrap();
            socket.set_nonblocking(true).unwrap();
            let asked =
                SocketAddr::new(asked.parse().unwrap(), socket.local_addr().unwrap().port());
            let client = UdpSocket::bind(own).await.unwrap();
            client.send_to(b"before the listener", asked).await.unwrap();
            let listener = UdpListener::new(socket).unwrap();
            client.send_to(b"after", asked).await.unwrap();
            for _ in 0..2 {
                let (_, flow) = listener.receive(&mut [0; 32]).await.unwrap();
                listener.reply(b"yes", flow).await.unwrap();
                assert_eq!(client.recv_from(&mut [0; 8]).await.unwrap(), (3, asked));
            }
        }
    }
}
