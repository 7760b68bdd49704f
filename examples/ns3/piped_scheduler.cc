#include "piped_scheduler.h"

#include <sstream>

namespace ns3
{

namespace
{

constexpr uint8_t DATA_CHANNEL = 3;       // Each user has one bearer.
constexpr uint32_t REQUEST_PERIOD = 20;   // Subframes between occasions for scheduling requests.
constexpr uint32_t ROUND_TRIP = HARQ_PERIOD; // From a grant until the MAC has what it made a user send.

template <class Values, class Number>
std::string
JsonList(const Values& values, Number number)
{
    std::ostringstream text;
    for (const auto& value : values)
    {
        text << (text.tellp() ? "," : "") << number(value);
    }
    return '[' + text.str() + ']';
}

} // namespace

NS_OBJECT_ENSURE_REGISTERED(Gate);
NS_OBJECT_ENSURE_REGISTERED(PipedScheduler);

TypeId
Gate::GetTypeId()
{
    static TypeId id = TypeId("ns3::Gate").SetParent<LteFrNoOpAlgorithm>().AddConstructor<Gate>();
    return id;
}

TypeId
PipedScheduler::GetTypeId()
{
    static TypeId id = TypeId("ns3::PipedScheduler")
                           .SetParent<FfMacScheduler>()
                           .AddConstructor<PipedScheduler>()
                           .AddAttribute("Stock",
                                         "Whether proportional fair schedules the data",
                                         BooleanValue(true),
                                         MakeBooleanAccessor(&PipedScheduler::m_stockHasData),
                                         MakeBooleanChecker());
    return id;
}

void
PipedScheduler::SetFfMacCschedSapUser(FfMacCschedSapUser* mac)
{
    m_stock->SetFfMacCschedSapUser(mac);
}

void
PipedScheduler::SetFfMacSchedSapUser(FfMacSchedSapUser* mac)
{
    m_mac = mac;
    m_stock->SetFfMacSchedSapUser(this);
}

void
PipedScheduler::SetLteFfrSapProvider(LteFfrSapProvider* gate)
{
    m_stock->SetLteFfrSapProvider(gate);
}

FfMacCschedSapProvider*
PipedScheduler::GetFfMacCschedSapProvider()
{
    return m_stock->GetFfMacCschedSapProvider();
}

void
PipedScheduler::SchedDlRlcBufferReq(const SchedDlRlcBufferReqParameters& queue)
{
    Tell("queue", queue.m_rnti, queue.m_rlcTransmissionQueueSize);
    Stock()->SchedDlRlcBufferReq(queue);
}

void
PipedScheduler::SchedDlRachInfoReq(const SchedDlRachInfoReqParameters& preambles)
{
    Stock()->SchedDlRachInfoReq(preambles);
}

void
PipedScheduler::SchedDlCqiInfoReq(const SchedDlCqiInfoReqParameters& reports)
{
    for (const auto& report : reports.m_cqiList)
    {
        if (report.m_cqiType == CqiListElement_s::A30)
        {
            auto cqi = [](const auto& group) { return +group.m_sbCqi.at(0); };
            Tell("cqi", report.m_rnti, JsonList(report.m_sbMeasResult.m_higherLayerSelected, cqi));
        }
    }
    Stock()->SchedDlCqiInfoReq(reports);
}

void
PipedScheduler::SchedUlCqiInfoReq(const SchedUlCqiInfoReqParameters& report)
{
    if (report.m_ulCqi.m_type == UlCqi_s::SRS)
    {
        auto sender = DynamicCast<SrsCqiRntiVsp>(report.m_vendorSpecificList.at(0).m_value);
        Tell("srs",
             sender->GetRnti(),
             JsonList(report.m_ulCqi.m_sinr, LteFfConverter::fpS11dot3toDouble));
    }
    Stock()->SchedUlCqiInfoReq(report);
}

void
PipedScheduler::SchedUlMacCtrlInfoReq(const SchedUlMacCtrlInfoReqParameters& reports)
{
    for (const auto& report : reports.m_macCeList)
    {
        m_heldReports[report.m_rnti] = {m_subframe, report};
    }
}

// The MAC calls this first, and the uplink's last. Both are answered there.
void
PipedScheduler::SchedDlTriggerReq(const SchedDlTriggerReqParameters& trigger)
{
    m_downlinkTrigger = trigger;
    for (const auto& result : trigger.m_dlInfoList)
    {
        bool isLost = result.m_harqStatus.at(0) != DlInfoListElement_s::ACK;
        Tell("result", 0, result.m_rnti, isLost);
        if (m_stockHasData)
        {
            m_heldResults.push_back(result);
        }
    }
}

void
PipedScheduler::SchedUlTriggerReq(const SchedUlTriggerReqParameters& trigger)
{
    for (const auto& result : trigger.m_ulInfoList)
    {
        Tell("result", 1, result.m_rnti, result.m_receptionStatus != UlInfoListElement_s::Ok);
    }
    HearBufferReports();
    Tell("subframe", m_subframe);
    std::cout.flush();

    int count = 0;
    std::cin >> Gate::downlinkIsOpen >> Gate::uplinkIsOpen >> count;
    if (!std::cin) // The other process has ended.
    {
        std::exit(1);
    }
    m_downlink = {};
    m_uplink = {};
    m_downlinkTrigger.m_dlInfoList.clear();
    if (Gate::downlinkIsOpen) // The stock scheduler repeats a block as soon as it hears of it.
    {
        m_downlinkTrigger.m_dlInfoList.swap(m_heldResults);
    }
    Stock()->SchedDlTriggerReq(m_downlinkTrigger);
    if (m_stockHasData)
    {
        Stock()->SchedUlTriggerReq(trigger);
    }
    while (count--)
    {
        ReadGrant();
    }
    Send();
    ++m_subframe;
}

void
PipedScheduler::SchedDlConfigInd(const SchedDlConfigIndParameters& grants)
{
    m_downlink = grants;
}

void
PipedScheduler::SchedUlConfigInd(const SchedUlConfigIndParameters& grants)
{
    m_uplink = grants;
}

// ns-3 delivers buffer reports in every subframe, at no cost. A cell that sleeps hears one only at
// an occasion for requests, or beside a user's data or feedback.
void
PipedScheduler::HearBufferReports()
{
    SchedUlMacCtrlInfoReqParameters heard;
    bool isOccasion = m_subframe % REQUEST_PERIOD == ROUND_TRIP;
    for (auto held = m_heldReports.begin(); held != m_heldReports.end();)
    {
        auto [subframe, report] = held->second;
        if (!isOccasion && !m_sendings.count({m_subframe, report.m_rnti}))
        {
            ++held;
            continue;
        }
        uint32_t bytes = 0;
        for (uint8_t level : report.m_macCeValue.m_bufferStatus)
        {
            bytes += BufferSizeLevelBsr::BsrId2BufferSize(level);
        }
        Tell("buffer_report", report.m_rnti, bytes, subframe);
        heard.m_macCeList.push_back(report);
        held = m_heldReports.erase(held);
    }
    m_sendings.erase(m_sendings.begin(), m_sendings.lower_bound({m_subframe + 1, 0}));
    Stock()->SchedUlMacCtrlInfoReq(heard);
}

void
PipedScheduler::ReadGrant()
{
    uint16_t isUplink, rnti, process, tries, mcs, bytes, firstBlock, blocks;
    uint32_t bitmap;
    std::cin >> isUplink >> rnti >> process >> tries >> mcs >> bytes >> firstBlock >> blocks >> bitmap;
    if (isUplink)
    {
        auto& dci = m_uplink.m_dciList.emplace_back();
        dci.m_rnti = rnti;
        dci.m_rbStart = firstBlock;
        dci.m_rbLen = blocks;
        dci.m_tbSize = bytes;
        dci.m_mcs = mcs;
        dci.m_ndi = tries == 0;
        dci.m_tpc = 1; // No change of power.
        return;
    }
    auto& data = m_downlink.m_buildDataList.emplace_back();
    data.m_rnti = data.m_dci.m_rnti = rnti;
    data.m_rlcPduList = {{{DATA_CHANNEL, bytes}}};
    data.m_dci.m_resAlloc = 0;
    data.m_dci.m_rbBitmap = bitmap;
    data.m_dci.m_tbsSize = {bytes};
    data.m_dci.m_mcs = {uint8_t(mcs)};
    data.m_dci.m_ndi = {tries == 0};
    data.m_dci.m_rv = {uint8_t(tries)};
    data.m_dci.m_harqProcess = process;
    data.m_dci.m_tpc = 1;
}

// Whoever chose them, the other process hears of all grants that reach the MAC.
void
PipedScheduler::Send()
{
    for (const auto& data : m_downlink.m_buildDataList)
    {
        const auto& dci = data.m_dci;
        int blocks = 4 * __builtin_popcount(dci.m_rbBitmap);
        Tell("sent", 0, dci.m_rnti, +dci.m_harqProcess, +dci.m_ndi[0], dci.m_tbsSize[0], blocks);
        m_sendings.insert({m_subframe + ROUND_TRIP, dci.m_rnti});
    }
    for (const auto& dci : m_uplink.m_dciList)
    {
        Tell("sent", 1, dci.m_rnti, 0, +dci.m_ndi, dci.m_tbSize, +dci.m_rbLen);
        m_sendings.insert({m_subframe + ROUND_TRIP, dci.m_rnti});
    }
    m_mac->SchedDlConfigInd(m_downlink);
    m_mac->SchedUlConfigInd(m_uplink);
}

} // namespace ns3
