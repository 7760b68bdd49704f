// One LTE cell of 20 MHz in ns-3, with calls, video and TCP downloads. See piped_scheduler.h.

#include "piped_scheduler.h"

#include <ns3/applications-module.h>
#include <ns3/internet-module.h>
#include <ns3/mobility-module.h>
#include <ns3/point-to-point-module.h>

using namespace ns3;

namespace
{

constexpr int BLOCKS = 100, CALLERS = 4, VIEWERS = 2, DOWNLOADERS = 4;
constexpr double START_S = 0.3; // All users have attached by then.
constexpr double TAIL_S = 0.3;  // No packet starts in this last part, so each one's fate is known.
constexpr uint32_t FILE_BYTES = 2'000'000;

struct Stream
{
    double periodS;
    int packets;
    uint32_t bytes;
    double budgetS;
};

constexpr Stream CALL{0.02, 1, 60, 0.08}, VIDEO{1 / 30.0, 6, 1400, 0.13};

uint16_t g_port = 1000;
double g_endS;

Ipv4Address
AddressOf(Ptr<Node> node)
{
    return node->GetObject<Ipv4>()->GetAddress(1, 0).GetLocal();
}

void
Receive(double budgetS, Ptr<Socket> socket)
{
    while (auto packet = socket->Recv())
    {
        SeqTsHeader stamp;
        packet->PeekHeader(stamp);
        Tell("arrival", (Simulator::Now() - stamp.GetTs()).GetSeconds(), budgetS);
    }
}

void
SendPackets(Stream stream, Ptr<Socket> socket)
{
    for (int count = 0; count < stream.packets; ++count)
    {
        SeqTsHeader stamp;
        auto packet = Create<Packet>(stream.bytes - stamp.GetSerializedSize());
        packet->AddHeader(stamp);
        socket->Send(packet);
        Tell("departure");
    }
    if (Simulator::Now().GetSeconds() + stream.periodS < g_endS - TAIL_S)
    {
        Simulator::Schedule(Seconds(stream.periodS), &SendPackets, stream, socket);
    }
}

void
AddStream(Stream stream, Ptr<Node> from, Ptr<Node> to, double phase)
{
    auto receiver = Socket::CreateSocket(to, UdpSocketFactory::GetTypeId());
    receiver->Bind(InetSocketAddress(Ipv4Address::GetAny(), ++g_port));
    receiver->SetRecvCallback(MakeBoundCallback(&Receive, stream.budgetS));
    auto sender = Socket::CreateSocket(from, UdpSocketFactory::GetTypeId());
    sender->Connect(InetSocketAddress(AddressOf(to), g_port));
    Simulator::Schedule(Seconds(START_S + phase * stream.periodS), &SendPackets, stream, sender);
}

// A new connection for each file. One that the run cuts off counts with what it has.
void
AddDownload(Ptr<Node> server, Ptr<Node> user, double startS)
{
    InetSocketAddress address(AddressOf(user), ++g_port);
    auto sink = PacketSinkHelper("ns3::TcpSocketFactory", address).Install(user).Get(0);
    BulkSendHelper source("ns3::TcpSocketFactory", address);
    source.SetAttribute("MaxBytes", UintegerValue(FILE_BYTES));
    source.SetAttribute("SendSize", UintegerValue(50'000));
    source.Install(server).Start(Seconds(startS));

    auto endS = std::make_shared<double>(g_endS);
    auto bytes = [sink] { return DynamicCast<PacketSink>(sink)->GetTotalRx(); };
    Callback<void, Ptr<const Packet>, const Address&> onData([=](Ptr<const Packet>, const Address&) {
        *endS = bytes() < FILE_BYTES ? g_endS : Simulator::Now().GetSeconds();
    });
    sink->TraceConnectWithoutContext("Rx", onData);
    Simulator::Schedule(Seconds(g_endS), [=] { Tell("file", bytes(), *endS - startS); });
}

void
TellBlockSizes()
{
    auto tables = CreateObject<LteAmc>();
    for (int blocks = 1; blocks <= BLOCKS; ++blocks)
    {
        for (int mcs = 0; mcs <= 28; ++mcs)
        {
            Tell("block_size", 0, blocks, tables->GetDlTbSizeFromMcs(mcs, blocks) / 8);
            Tell("block_size", 1, blocks, tables->GetUlTbSizeFromMcs(mcs, blocks) / 8);
        }
    }
}

Ptr<LteHelper>
NewRadio(const std::string& fadingFile)
{
    Config::SetDefault("ns3::LteUePhy::TxPower", DoubleValue(23));
    Config::SetDefault("ns3::LteUePhy::EnableUplinkPowerControl", BooleanValue(false));
    Config::SetDefault("ns3::LteUePhy::EnableRlfDetection", BooleanValue(false));
    Config::SetDefault("ns3::LteEnbRrc::SrsPeriodicity", UintegerValue(20));
    Config::SetDefault("ns3::LteRlcUm::MaxTxBufferSize", UintegerValue(2 * FILE_BYTES));
    Config::SetDefault("ns3::LteSpectrumPhy::CtrlErrorModelEnabled", BooleanValue(false));
    Config::SetDefault("ns3::LteHelper::UsePdschForCqiGeneration", BooleanValue(false));

    auto lte = CreateObject<LteHelper>();
    lte->SetSchedulerType("ns3::PipedScheduler");
    lte->SetFfrAlgorithmType("ns3::Gate");
    lte->SetEnbDeviceAttribute("DlBandwidth", UintegerValue(BLOCKS));
    lte->SetEnbDeviceAttribute("UlBandwidth", UintegerValue(BLOCKS));
    // The urban macro path loss of TR 36.814.
    lte->SetPathlossModelType(TypeId::LookupByName("ns3::LogDistancePropagationLossModel"));
    lte->SetPathlossModelAttribute("Exponent", DoubleValue(3.76));
    lte->SetPathlossModelAttribute("ReferenceLoss", DoubleValue(15.3));
    if (!fadingFile.empty())
    {
        lte->SetFadingModel("ns3::TraceFadingLossModel");
        lte->SetFadingModelAttribute("TraceFilename", StringValue(fadingFile));
        lte->SetFadingModelAttribute("WindowSize", TimeValue(Seconds(2)));
    }
    return lte;
}

// It lies 5 ms behind the gateway.
Ptr<Node>
NewServer(Ptr<PointToPointEpcHelper> core)
{
    Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(1400));
    Config::SetDefault("ns3::TcpSocket::SndBufSize", UintegerValue(FILE_BYTES));
    Config::SetDefault("ns3::TcpSocket::RcvBufSize", UintegerValue(FILE_BYTES));
    auto server = CreateObject<Node>();
    InternetStackHelper().Install(server);
    PointToPointHelper link;
    link.SetDeviceAttribute("DataRate", StringValue("10Gbps"));
    link.SetChannelAttribute("Delay", StringValue("5ms"));
    Ipv4AddressHelper("1.0.0.0", "255.0.0.0").Assign(link.Install(core->GetPgwNode(), server));
    auto routes = Ipv4StaticRoutingHelper().GetStaticRouting(server->GetObject<Ipv4>());
    routes->AddNetworkRouteTo("7.0.0.0", "255.0.0.0", 1);
    return server;
}

void
Place(Ptr<Node> node, double distanceM)
{
    auto place = CreateObject<ConstantPositionMobilityModel>();
    place->SetPosition({distanceM, 0, 0});
    node->AggregateObject(place);
}

} // namespace

int
main(int argc, char* argv[])
{
    std::string fadingFile;
    CommandLine flags;
    flags.AddValue("seconds", "The length of the run", g_endS);
    flags.AddValue("fading", "A trace for ns3::TraceFadingLossModel; none for a still channel", fadingFile);
    flags.Parse(argc, argv);
    std::ios::sync_with_stdio(false);
    TellBlockSizes();

    auto random = CreateObject<UniformRandomVariable>();
    random->SetStream(0); // So that every scheduler meets the same users and traffic.
    auto lte = NewRadio(fadingFile);
    auto core = CreateObject<PointToPointEpcHelper>();
    lte->SetEpcHelper(core);
    auto server = NewServer(core);

    NodeContainer station(1), users(CALLERS + VIEWERS + DOWNLOADERS);
    Place(station.Get(0), 0);
    for (auto user = users.Begin(); user != users.End(); ++user)
    {
        Place(*user, random->GetValue(100, 250));
    }
    auto stationDevice = lte->InstallEnbDevice(station);
    auto devices = lte->InstallUeDevice(users);
    lte->AssignStreams(NetDeviceContainer(stationDevice, devices), 1);
    InternetStackHelper().Install(users);
    core->AssignUeIpv4Address(devices);
    lte->Attach(devices, stationDevice.Get(0));

    for (uint32_t index = 0; index < users.GetN(); ++index)
    {
        auto user = users.Get(index);
        auto routes = Ipv4StaticRoutingHelper().GetStaticRouting(user->GetObject<Ipv4>());
        routes->SetDefaultRoute(core->GetUeDefaultGatewayAddress(), 1);
        double budgetS = 0;
        if (index < CALLERS + VIEWERS)
        {
            Stream stream = index < CALLERS ? CALL : VIDEO;
            AddStream(stream, server, user, random->GetValue());
            budgetS = stream.budgetS;
        }
        if (index < CALLERS)
        {
            AddStream(CALL, user, server, random->GetValue());
        }
        auto rrc = DynamicCast<LteUeNetDevice>(devices.Get(index))->GetRrc();
        Simulator::Schedule(Seconds(START_S - 0.1), [=] { Tell("user", rrc->GetRnti(), budgetS); });
    }
    // One file in each second, at a random time, to the downloaders in turn.
    for (int second = 0; START_S + second + 1 <= g_endS - TAIL_S; ++second)
    {
        auto user = users.Get(CALLERS + VIEWERS + second % DOWNLOADERS);
        AddDownload(server, user, START_S + second + random->GetValue());
    }

    Simulator::Stop(Seconds(g_endS) + NanoSeconds(1));
    Simulator::Run();
    Simulator::Destroy();
}
