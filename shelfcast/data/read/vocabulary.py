"""What is known about headers and labels, as data. To teach the reader a system's header, add it to its row.

A row holds words, and whole headers without their case, spaces and punctuation. Latin letters have no accents.
"""

_TABLE = {
    # When
    "date": "date day week month quarter period time timestamp datetime ds dt yearmonth yearweek datum tag "
    "woche monat fecha dia semana mes jour semaine mois data дата день неделя месяц период tarih tanggal fkdat "
    "audat budat 日期 日付 날짜 일자",
    "year": "year yr yyyy fy jahr ano anio annee anno jaar rok vuosi год gjahr 年 연도",
    "quarter": "quarter qtr q quartal trimestre квартал",
    "month": "month mon mth mm mo m monat mes mois mese maand manad maned miesiac месяц 月",
    "period": "period p per periode periodo период",
    "week": "week wk w ww kw cw woche kalenderwoche semana semaine settimana sem vecka uke uge tydzien "
    "viikko неделя 周 週",
    "day": "day d dd tag dia jour giorno dag день 日",
    "weekday": "weekday dayofweek dow wday weekend wochentag",
    "time of day": "time hour uhrzeit hora heure время",
    "fiscal": "fiscal fisc fy retail financial",
    "sale's date": "order ordered sale sales sold created transaction purchase invoice business bestell pedido "
    "venta venda commande заказ продажа 注文 订单 下单",
    "other date": "ship shipped shipping delivery delivered due launch expiry birth export exported updated "
    "modified paid payment completed fulfilled cancelled canceled refunded approved closed settlement posted "
    "dispatch signup dob estimated lieferung versand entrega envio pago livraison оплата доставка отгрузка",
    # How much
    "units": "units unit qty quantity quantities pieces pcs cases volume demand menge stuck anzahl absatz "
    "cantidad unidades quantite quantita quantidade aantal количество кол шт cnt qnt qtd qtde qte cant items "
    "bottles packs move un ea pc ilosc adet miktar jumlah antal fkimg kwmeng 数量 销量 販売数 個数 수량",
    "sales": "sales sale sold y target verkauf verkaufe ventas ventes vendite vendas продажи продано venta "
    "venda vendidas vendidos vendida vendu vendue verkauft salidas saidas sorties abgang",
    "demanded": "ordered purchased billed invoiced",
    # A past column named from this row, or from counts, is summed over a period, so a word added here changes what
    # existing configs read. Other words for money go in the next row.
    "summed money": "revenue turnover amount value total gmv spend takings dollars usd eur gbp umsatz betrag "
    "importe montant выручка сумма",
    "money": "subtotal money amt valor wert netwr totale ingresos receita income mxn brl rub chf cad aud inr "
    "jpy cny pln 金额 金額 売上 销售额 매출",
    "counts": "customers transactions visitors visits footfall traffic orders baskets tickets receipts returns "
    "returned refunds profit cogs tax vat clicks views redemptions count kunden clientes clients покупатели "
    "чеки",
    "orders": "orders transactions tickets receipts baskets count purchases conversions bestellungen "
    "pedidos commandes заказы чеки",
    "measure of size": "liters litres liter litre gallons kg kilos lbs ml oz tons weight",
    "price": "price preis precio prix prezzo preco prijs цена mrp msrp unitario 单价 単価 价格 価格",
    "not sales": "stock inventory hand cost discount discounts forecast plan budget size pack margin promo ly "
    "last prev previous rank per year waste refund refunded return fee fees shipping rate percent pct avg "
    "average rating age sessions temperature temp commission tip lag normalized min max cancelled rabatt "
    "ad ads advertising marketing impressions pageviews "
    "descuento custo costo bestand возврат доставок остаток скидка себестоимость",
    "qualifier": "incl including inc excl excluding ex less minus after before with without inkl exkl con sin с без",
    "planned": "promo promotion promotions onpromotion promoted deal feature featured display flyer campaign "
    "holiday holidays event open closed aktion feiertag promocion акция",
    "outcome": "avg average mean actual actuals realised realized paid net margin cost uplift",
    "running total": "sum ytd итого",
    "in stock": "instock isinstock available isavailable availability onshelf вналичии",
    # Which series
    "store": "store shop branch outlet location site warehouse filiale laden markt tienda magasin negozio loja "
    "winkel магазин склад plant werk werks restaurant depot sucursal almacen filial bodega centro точка "
    "торговаяточка 门店 店舗 매장",
    "item": "sku item product article stockcode part material ean upc gtin barcode plu asin series uniqueid "
    "artikel produkt producto articulo produit prodotto produto товар артикул номенклатура штрихкод lineitem "
    "matnr баркод isbn urun produk 商品 产品 品名 상품",
    "group": "category type group class family dept department productline brand segment format kategorie "
    "categoria categorie категория группа тип",
    "place": "city state country region province territory retailer market channel town ciudad pais stadt город регион",
    "detail": "zip postal postcode address latitude longitude lat lon size color colour status area manager "
    "url image option options variation variations price tax discount weight note notes position currency",
    "id": "id identifier code no nr nbr num number key nummer codigo код номер cod ref 编号 编码 番号 コード",
    "label": "name description desc title bezeichnung nombre nom название наименование detail nome descricao "
    "descripcion libelle 名称",
    "row number": "index row unnamed column",
    "person": "customer client cashier member loyalty card user employee kunde buyer cliente staff salesperson "
    "comprador guest guests recipient billing phone email клиент покупатель salesman vendedor vendeur verkaufer "
    "продавец сотрудник кассир",
    "till": "till register terminal kasse tpv касса",
    "payment": "payment pay tender zahlung zahlungsart pago pagamento paiement оплата",
    "receipt": "invoice receipt ticket transaction trans txn order basket bill bon beleg rechnung factura "
    "номерчека чек",
    "document": "document doc pedido commande заказ vbeln 订单 注文",
    "remark": "note notes comment comments remark remarks reason why",
    # What a row records
    "kind": "type entry kind typ art tipo rodzaj тип вид",
    "ledger": "movement mvt mov movimiento movimento mouvement bewegung bewegungsart bwart direction движение операция",
    "flag": "is flag indicator",
    # Labels in cells
    "movement": "purchase purchases receipt received restock transfer adjustment adjmt adjust stocktake writeoff "
    "scrap waste opening wareneingang einkauf umlagerung inventur compra traslado traspaso ajuste transferencia achat "
    "reception transfert acquisto поступление закупка перемещение списание инвентаризация 入库 调拨 入荷",
    "inward": "in stockin inbound incoming zugang eingang entrada entree carico приход",
    "outward": "out stockout outbound outgoing issue invoice shipment abgang ausgang warenausgang salida saida sortie "
    "vente vendita scarico расход реализация продажа 出库 销售 出荷",
    "all": "all alle todos todas tous tutti все",
    "refund": "refund return returns creditnote creditmemo retoure gutschrift erstattung devolucion devolucao "
    "reembolso remboursement retour avoir reso rimborso zwrot возврат 退货 退款 返品",
    "undone": "refunded returned",
    "cancelled": "cancelled canceled cancel void voided failed storniert cancelado cancelada annule annulee "
    "annullato отменен отменён отмена 已取消 キャンセル",
    "unsold": "draft drafts quotation quotations quote quotes quoted estimate proforma entwurf angebot borrador "
    "quotationsent quotesent presupuesto cotizacion devis brouillon bozza preventivo rascunho orcamento "
    "черновик 草稿 报价 見積",
    # Known only so that headers such as PRICEEACH come apart
    "other": "each gross weekly daily monthly",
}

VOCABULARY = {role: frozenset(words.split()) for role, words in _TABLE.items()}
VOCABULARY["money"] |= VOCABULARY["summed money"]
