// A MAC scheduler for ns-3's LTE that leaves the decisions to another process.
//
// It writes what the MAC tells it to stdout, as one JSON list a line. Each subframe ends with
// ["subframe", n], and then it waits for one line on stdin:
//
//     stock_downlink stock_uplink count
//
// followed on the same line by `count` grants, each as
//
//     is_uplink rnti process tries mcs bytes first_block blocks bitmap
//
// ns-3's own proportional fair sits inside. It always answers random access. With the attribute
// Stock it also schedules data, in the subframes for which the first two numbers are 1.

#pragma once

#include <ns3/core-module.h>
#include <ns3/lte-module.h>

#include <iostream>
#include <map>
#include <set>

namespace ns3
{

template <class... Values>
void
Tell(const char* event, const Values&... values)
{
    std::cout << "[\"" << event << '"';
    ((std::cout << ',' << values), ...);
    std::cout << "]\n";
}

// The stock scheduler asks this before it uses a block.
class Gate : public LteFrNoOpAlgorithm
{
  public:
    static TypeId GetTypeId();
    static inline bool downlinkIsOpen = false;
    static inline bool uplinkIsOpen = false;

  protected:
    bool DoIsDlRbgAvailableForUe(int, uint16_t) override { return downlinkIsOpen; }
    bool DoIsUlRbgAvailableForUe(int, uint16_t) override { return uplinkIsOpen; }
};

class PipedScheduler : public FfMacScheduler, FfMacSchedSapProvider, FfMacSchedSapUser
{
  public:
    static TypeId GetTypeId();

    void SetFfMacCschedSapUser(FfMacCschedSapUser* mac) override;
    void SetFfMacSchedSapUser(FfMacSchedSapUser* mac) override;
    void SetLteFfrSapProvider(LteFfrSapProvider* gate) override;
    FfMacCschedSapProvider* GetFfMacCschedSapProvider() override;
    FfMacSchedSapProvider* GetFfMacSchedSapProvider() override { return this; }
    LteFfrSapUser* GetLteFfrSapUser() override { return m_stock->GetLteFfrSapUser(); }

  private:
    // From the MAC.
    void SchedDlRlcBufferReq(const SchedDlRlcBufferReqParameters& queue) override;
    void SchedDlRachInfoReq(const SchedDlRachInfoReqParameters& preambles) override;
    void SchedDlCqiInfoReq(const SchedDlCqiInfoReqParameters& reports) override;
    void SchedUlCqiInfoReq(const SchedUlCqiInfoReqParameters& report) override;
    void SchedUlMacCtrlInfoReq(const SchedUlMacCtrlInfoReqParameters& reports) override;
    void SchedDlTriggerReq(const SchedDlTriggerReqParameters& trigger) override;
    void SchedUlTriggerReq(const SchedUlTriggerReqParameters& trigger) override;
    // The MAC never calls these.
    void SchedDlPagingBufferReq(const SchedDlPagingBufferReqParameters&) override {}
    void SchedDlMacBufferReq(const SchedDlMacBufferReqParameters&) override {}
    void SchedUlNoiseInterferenceReq(const SchedUlNoiseInterferenceReqParameters&) override {}
    void SchedUlSrInfoReq(const SchedUlSrInfoReqParameters&) override {}

    // From the stock scheduler.
    void SchedDlConfigInd(const SchedDlConfigIndParameters& grants) override;
    void SchedUlConfigInd(const SchedUlConfigIndParameters& grants) override;

    void HearBufferReports();
    void ReadGrant();
    void Send();
    FfMacSchedSapProvider* Stock() { return m_stock->GetFfMacSchedSapProvider(); }

    Ptr<PfFfMacScheduler> m_stock = CreateObject<PfFfMacScheduler>();
    bool m_stockHasData = true;
    FfMacSchedSapUser* m_mac = nullptr;
    uint32_t m_subframe = 0;
    SchedDlTriggerReqParameters m_downlinkTrigger;
    std::vector<DlInfoListElement_s> m_heldResults;
    std::map<uint16_t, std::pair<uint32_t, MacCeListElement_s>> m_heldReports; // With their time.
    std::set<std::pair<uint32_t, uint16_t>> m_sendings; // When the cell hears from which user.
    SchedDlConfigIndParameters m_downlink;
    SchedUlConfigIndParameters m_uplink;
};

} // namespace ns3
