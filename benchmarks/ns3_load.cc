// Plays a load (see loads.py) in ns-3: IP on point-to-point links, with static routes.
// Reads it from standard input, and prints the counts and the CPU time of the run as JSON.

#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/network-module.h"
#include "ns3/point-to-point-module.h"
#include "ns3/traffic-control-module.h"

#include <algorithm>
#include <ctime>
#include <deque>
#include <iostream>
#include <map>
#include <vector>

using namespace ns3;

const uint32_t UDP_OVERHEAD_BYTES = 2 + 20 + 8; // PPP, IP, UDP
const uint16_t PORT = 9;

uint64_t sent, delivered, dropped, hops;

struct End // One direction of a link.
{
    Ptr<Node> node;
    uint32_t interface;
    Ipv4Address address;
};

struct Share
{
    int64_t weight, credit;
    Ptr<Socket> socket;
};

struct Flow
{
    int64_t startNs;
    double gapNs;
    uint32_t bytes;
    uint64_t count = 0;
    std::vector<Share> shares;
};

std::map<int, Ptr<Node>> nodes;
std::vector<End> ends;

Ptr<Node> NodeFor(int number)
{
    if (!nodes.count(number))
    {
        nodes[number] = CreateObject<Node>();
        InternetStackHelper stack;
        stack.SetIpv6StackInstall(false);
        stack.SetRoutingHelper(Ipv4StaticRoutingHelper());
        stack.Install(nodes[number]);
    }
    return nodes[number];
}

void CountHop(Ptr<const Packet>) { hops++; }
void CountDrop(Ptr<const Packet>) { dropped++; }

void ReadLinks(uint32_t queuePackets)
{
    size_t pairs;
    std::cin >> pairs;
    Ipv4AddressHelper addresses("10.0.0.0", "255.255.255.252");
    for (size_t pair = 0; pair < pairs; pair++)
    {
        int a, b;
        uint64_t rateBps[2];
        int64_t delayNs;
        std::cin >> a >> b >> rateBps[0] >> rateBps[1] >> delayNs;
        PointToPointHelper link;
        link.SetChannelAttribute("Delay", TimeValue(NanoSeconds(delayNs)));
        link.SetQueue("ns3::DropTailQueue<Packet>", "MaxSize",
                      QueueSizeValue(QueueSize(PACKETS, queuePackets)));
        link.DisableFlowControl(); // So the device's queue is the only one.
        NetDeviceContainer devices = link.Install(NodeFor(a), NodeFor(b));
        Ipv4InterfaceContainer interfaces = addresses.Assign(devices);
        addresses.NewNetwork();
        for (int side = 0; side < 2; side++)
        {
            Ptr<NetDevice> device = devices.Get(side);
            device->SetAttribute("DataRate", DataRateValue(DataRate(rateBps[side])));
            device->TraceConnectWithoutContext("PhyTxEnd", MakeCallback(CountHop));
            device->TraceConnectWithoutContext("MacTxDrop", MakeCallback(CountDrop));
            ends.push_back({device->GetNode(), interfaces.Get(side).second,
                            interfaces.GetAddress(side)});
        }
    }
}

std::vector<size_t> ReadPath()
{
    size_t length;
    std::cin >> length;
    std::vector<size_t> path(length);
    for (size_t& link : path)
        std::cin >> link;
    return path;
}

// Gives the path's last node an address of its own, and routes that address along the path.
Ipv4Address Route(const std::vector<size_t>& path)
{
    static uint32_t next = Ipv4Address("11.0.0.1").Get();
    Ipv4Address address(next++);
    const End& last = ends[path.back() ^ 1];
    last.node->GetObject<Ipv4>()->AddAddress(last.interface,
                                             Ipv4InterfaceAddress(address, "255.255.255.255"));
    for (size_t link : path)
        Ipv4StaticRoutingHelper()
            .GetStaticRouting(ends[link].node->GetObject<Ipv4>())
            ->AddHostRouteTo(address, ends[link ^ 1].address, ends[link].interface);
    return address;
}

void ReceiveUdp(Ptr<Socket> socket)
{
    while (socket->Recv())
        delivered++;
}

// Smooth weighted round robin, as satemu's sources do it.
void SendUdp(Flow* flow)
{
    int64_t total = 0;
    for (Share& share : flow->shares)
    {
        share.credit += share.weight;
        total += share.weight;
    }
    auto richest = std::max_element(flow->shares.begin(), flow->shares.end(),
                                    [](auto& a, auto& b) { return a.credit < b.credit; });
    richest->credit -= total;
    richest->socket->Send(Create<Packet>(flow->bytes - UDP_OVERHEAD_BYTES));
    sent++;
    Time next = NanoSeconds(flow->startNs + int64_t(++flow->count * flow->gapNs));
    Simulator::Schedule(next - Simulator::Now(), SendUdp, flow);
}

void ReadUdpFlow(Flow& flow)
{
    size_t shares;
    std::cin >> flow.startNs >> flow.gapNs >> flow.bytes >> shares;
    for (size_t share = 0; share < shares; share++)
    {
        int64_t weight;
        std::cin >> weight;
        std::vector<size_t> path = ReadPath();
        InetSocketAddress address(Route(path), PORT);
        TypeId udp = UdpSocketFactory::GetTypeId();
        Ptr<Socket> sink = Socket::CreateSocket(ends[path.back() ^ 1].node, udp);
        sink->Bind(address);
        sink->SetRecvCallback(MakeCallback(ReceiveUdp));
        Ptr<Socket> source = Socket::CreateSocket(ends[path.front()].node, udp);
        source->Connect(address);
        flow.shares.push_back({weight, 0, source});
    }
    Simulator::Schedule(NanoSeconds(flow.startNs), SendUdp, &flow);
}

int main()
{
    Config::SetDefault("ns3::Ipv4L3Protocol::DefaultTtl", UintegerValue(255));
    int64_t durationNs;
    uint32_t queuePackets;
    size_t udpFlows;
    std::cin >> durationNs >> queuePackets;
    ReadLinks(queuePackets);
    std::cin >> udpFlows;
    std::deque<Flow> flows(udpFlows);
    for (Flow& flow : flows)
        ReadUdpFlow(flow);

    Simulator::Stop(NanoSeconds(durationNs));
    std::clock_t started = std::clock();
    Simulator::Run();
    std::cout << "{\"cpu_s\": " << double(std::clock() - started) / CLOCKS_PER_SEC
              << ", \"sent\": " << sent << ", \"delivered\": " << delivered
              << ", \"dropped\": " << dropped << ", \"hops\": " << hops << "}" << std::endl;
    std::_Exit(0); // Tearing down thousands of objects is no part of the measurement.
}
