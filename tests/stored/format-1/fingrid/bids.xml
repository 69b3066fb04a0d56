<?xml version='1.0' encoding='UTF-8'?>
<ReserveBid_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-7:reservebiddocument:7:4">
  <mRID>6616dd94-0c9c-4cd1-950e-f502b9d3cf33</mRID>
  <revisionNumber>1</revisionNumber>
  <type>A24</type>
  <process.processType>A52</process.processType>
  <sender_MarketParticipant.mRID codingScheme="A01">44X-EXAMPLE-001K</sender_MarketParticipant.mRID>
  <sender_MarketParticipant.marketRole.type>A46</sender_MarketParticipant.marketRole.type>
  <receiver_MarketParticipant.mRID codingScheme="A01">10X1001A1001A264</receiver_MarketParticipant.mRID>
  <receiver_MarketParticipant.marketRole.type>A04</receiver_MarketParticipant.marketRole.type>
  <createdDateTime>2026-12-25T08:24:16Z</createdDateTime>
  <reserveBid_Period.timeInterval>
    <start>2024-04-15T09:00Z</start>
    <end>2024-04-15T10:00Z</end>
  </reserveBid_Period.timeInterval>
  <domain.mRID codingScheme="A01">10YFI-1--------U</domain.mRID>
  <subject_MarketParticipant.mRID codingScheme="A01">44X-EXAMPLE-001K</subject_MarketParticipant.mRID>
  <subject_MarketParticipant.marketRole.type>A46</subject_MarketParticipant.marketRole.type>
  <Bid_TimeSeries>
    <mRID>c287fac8-25e5-5e31-ae15-fe81f2eeb50e</mRID>
    <auction.mRID>FCR</auction.mRID>
    <businessType>C26</businessType>
    <acquiring_Domain.mRID codingScheme="A01">10YFI-1--------U</acquiring_Domain.mRID>
    <connecting_Domain.mRID codingScheme="A01">10YFI-1--------U</connecting_Domain.mRID>
    <quantity_Measurement_Unit.name>MAW</quantity_Measurement_Unit.name>
    <currency_Unit.name>EUR</currency_Unit.name>
    <price_Measurement_Unit.name>MAW</price_Measurement_Unit.name>
    <divisible>A01</divisible>
    <blockBid>A02</blockBid>
    <flowDirection.direction>A03</flowDirection.direction>
    <marketAgreement.type>A13</marketAgreement.type>
    <Period>
      <timeInterval>
        <start>2024-04-15T09:00Z</start>
        <end>2024-04-15T10:00Z</end>
      </timeInterval>
      <resolution>PT60M</resolution>
      <Point>
        <position>1</position>
        <quantity.quantity>0.1</quantity.quantity>
        <price.amount>92.00</price.amount>
      </Point>
    </Period>
  </Bid_TimeSeries>
</ReserveBid_MarketDocument>
